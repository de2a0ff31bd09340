"""What one solve found, before any NaN is put in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basis.shapes import Shapes
from .penalties.penalty import Penalty, PenaltySum, wavelength_of
from .quadrature.pixels import PixelQuadrature
from .reference import Reference
from .system import System
from .warp import Sensitivity, Warp


@dataclass(frozen=True, eq=False)
class Measurement:
    """The solver's outcome. `Field` is its public face."""

    #: cut to the elements that took part in the final solve
    reference: Reference
    #: (functions, components), finite everywhere, though meaningless away from `measured` elements
    u: np.ndarray
    #: one bool per element
    measured: np.ndarray
    quality: np.ndarray
    #: per view and pixel, in the reference's grey levels; NaN where not measured
    residuals: tuple[np.ndarray, ...]
    converged: bool
    iterations: int
    penalties: tuple[Penalty, ...]

    @classmethod
    def of_nothing(cls, reference: Reference) -> "Measurement":
        """Stands for a frame that could not be read."""
        none = np.zeros_like(reference.given)
        residuals = tuple(np.full_like(view.f, np.nan) for view in reference.views)
        return cls(reference, reference.zeros(), none, none + np.nan, residuals, False, 0, ())

    @property
    def pixels(self) -> PixelQuadrature:
        """The first view's."""
        return self.reference.pixels

    @property
    def shapes(self) -> Shapes:
        """The functions that `u` is on."""
        return self.reference.shapes

    @property
    def smoothing(self) -> float | None:
        """The cut-off wavelength, in pixels."""
        return wavelength_of(self.penalties) or None

    @cached_property
    def element_residuals(self) -> np.ndarray:
        """(views, 2, elements): each element's sum of squared residuals, and number of pixels."""
        sums = []
        for view, residual in zip(self.reference.views, self.residuals, strict=True):
            seen = np.isfinite(residual)
            sums.append(
                [view.pixels.element_sum(v) for v in (np.where(seen, residual**2, 0), seen)]
            )
        return np.array(sums)

    def on(self, elements: np.ndarray) -> np.ndarray:
        """One bool per scalar function: whether it sits on one of the marked `elements`."""
        out = np.zeros(len(self.u), bool)
        out[self.pixels.own_functions[elements]] = True
        return out

    @cached_property
    def known(self) -> np.ndarray:
        """The functions that were measured."""
        return self.on(self.measured)

    @cached_property
    def sensitivities(self) -> list[Sensitivity]:
        """Each view, linearised at the solution."""
        warps = [Warp(view) for view in self.reference.views]
        for warp in warps:
            warp.move(warp.view, self.u)
        return [warp.sensitivity(self.reference.joined) for warp in warps]

    @cached_property
    def system(self) -> System:
        """K + R at the solution."""
        return System.of(self.sensitivities, PenaltySum(self.reference, self.penalties))
