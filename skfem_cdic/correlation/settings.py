"""The choices that shape a measurement."""

from dataclasses import dataclass

from ..errors import InputError, positive, whole
from ..imaging.interpolation import Interpolation, SplineInterpolation


def one_of(name: str, value: object, *choices: str) -> None:
    """Refuse `value` unless it is among `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}; give one of {', '.join(map(repr, choices))}.")


@dataclass(frozen=True)
class Settings:
    """See `correlate`, whose keywords these are."""

    smoothing: float | None = None
    smoothing_order: int = 4
    interpolation: Interpolation = SplineInterpolation()
    lighting: str = "local"
    single_step: bool = False
    tolerance: float = 1e-3
    max_iterations: int = 50
    min_quality: float = 0.7

    def __post_init__(self) -> None:
        checked = {
            "smoothing_order": whole("smoothing_order", self.smoothing_order, 2, 6),
            "tolerance": positive("tolerance", self.tolerance),
            "max_iterations": whole("max_iterations", self.max_iterations),
            "min_quality": positive("min_quality", self.min_quality),
        }
        if self.smoothing is not None:
            checked["smoothing"] = positive("smoothing (a length in pixels)", self.smoothing)
        if checked["min_quality"] >= 1:
            raise InputError("min_quality is a correlation; give one below 1, such as 0.7.")
        one_of("lighting", self.lighting, "local", "global", "none")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
