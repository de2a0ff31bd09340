"""What one solve found, before any NaN is put in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .penalties.smoothing import Penalty
from .quadrature.pixels import PixelQuadrature
from .reference import Reference
from .system import System
from .warp import Motion


@dataclass(frozen=True, eq=False)
class Measurement:
    """The solver's outcome. `Field` is its public face."""

    reference: Reference
    #: the reference's pixels, cut to the elements that took part in the final solve
    pixels: PixelQuadrature
    #: (functions, 2), finite everywhere, though meaningless away from `measured` elements
    u: np.ndarray
    #: one bool per element
    measured: np.ndarray
    quality: np.ndarray
    #: per pixel, in the reference's grey levels; NaN where not measured
    residual: np.ndarray
    converged: bool
    iterations: int
    smoothing: float | None

    @classmethod
    def of_nothing(cls, reference: Reference) -> "Measurement":
        """Stands for a frame that could not be read."""
        pixels = reference.pixels
        u, none = np.zeros_like(pixels.shapes.locations), np.zeros(pixels.cells.count, bool)
        residual = np.full(len(pixels), np.nan, np.float32)
        return cls(reference, pixels, u, none, none + np.nan, residual, False, 0, None)

    @cached_property
    def element_residual(self) -> np.ndarray:
        """Each element's sum of squared residuals, and its number of pixels: (2, elements)."""
        seen = np.isfinite(self.residual)
        squares = np.where(seen, self.residual**2, 0)
        return np.array([self.pixels.element_sum(squares), self.pixels.element_sum(seen)])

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
    def linearised(self) -> tuple[System, Motion, np.ndarray]:
        """K + R at the solution, with the pixel weights and gradients that go with it."""
        motion = Motion(self.reference)
        motion.move(self.pixels, self.u)
        turns = motion.turns(self.pixels.joined)
        grad_f = self.reference.turn_gradient(turns)
        system = System(motion, turns, grad_f)
        system.penalty = Penalty.reusing(None, self.reference, self.pixels, self.smoothing)
        return system, motion, grad_f
