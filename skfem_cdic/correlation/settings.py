"""The choices that shape a measurement."""

from dataclasses import asdict, dataclass
from typing import Any

from ..imaging.interpolation import (
    ConvolutionInterpolation,
    SplineInterpolation,
    interpolation_from,
)
from ..support.errors import InputError, positive, whole


def one_of(name: str, value: object, *choices: str) -> None:
    """Refuse `value` unless it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; give one of {', '.join(map(repr, choices))}.")


@dataclass(frozen=True)
class Settings:
    """See `correlate`, whose keywords these are."""

    smoothing: float | str | None = None
    smoothing_order: int = 4
    interpolation: Any = "spline"
    lighting: str = "local"
    weighting: str = "equal"
    adaptive: bool = False
    single_step: bool = False
    tolerance: float = 1e-3
    max_iterations: int = 50
    min_quality: float = 0.7

    def __post_init__(self) -> None:
        checked = {
            "interpolation": interpolation_from(self.interpolation),
            "adaptive": bool(self.adaptive),
            "single_step": bool(self.single_step),
            "smoothing_order": whole("smoothing_order", self.smoothing_order, 2, 6),
            "tolerance": positive("tolerance", self.tolerance),
            "max_iterations": whole("max_iterations", self.max_iterations),
            "min_quality": positive("min_quality", self.min_quality),
        }
        if self.smoothing not in (None, "auto"):
            checked["smoothing"] = positive(
                'smoothing ("auto" or a length in pixels)', self.smoothing
            )
        if float(self.min_quality) >= 1:
            raise InputError("min_quality is a correlation; give one below 1, such as 0.7.")
        one_of("lighting", self.lighting, "local", "global", "none")
        one_of("weighting", self.weighting, "equal", "noise")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def to_dict(self) -> dict[str, Any]:
        """As stored in run.json."""
        stored = asdict(self)
        spline = isinstance(self.interpolation, SplineInterpolation)
        stored["interpolation"]["kind"] = "spline" if spline else "cfe"
        return stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Settings":
        """The reverse of `to_dict`."""
        options = dict(stored["interpolation"])
        kind = SplineInterpolation if options.pop("kind") == "spline" else ConvolutionInterpolation
        keywords: dict[str, Any] = stored | {"interpolation": kind(**options)}
        return cls(**keywords)
