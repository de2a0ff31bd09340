"""Pass a simulated field through the same measurement, and weigh its difference by the noise."""

import copy
from functools import cached_property

import numpy as np

from ..analysis.noise import Noise
from ..analysis.uncertainty import error_draws
from ..correlation.measurement import Measurement
from ..correlation.quadrature.assembly import K, Q
from ..correlation.quadrature.matrix import NodalMatrix

_ROOT_DEGREE = 80


class Leveller:
    """The linear filter that one measurement applies to the true displacement."""

    def __init__(self, measurement: Measurement, noise: Noise) -> None:
        self.measurement, self.noise = measurement, noise
        system, self.motion, self.grad_f = measurement.linearised
        # One solve has to go the whole way here, and the solver's damping would hold it back.
        self.system = copy.copy(system)
        self.system.damping = 1e-6 * system.damping
        self._weighings: dict[bytes, Weighing] = {}

    def from_nodes(self, nodal: np.ndarray) -> np.ndarray:
        """What would be measured if the truth were this (functions, 2) field on the same basis."""
        if self.system.penalty is None:
            return nodal
        return self._filtered(self.system.K @ (nodal - self.measurement.u))

    def from_pixels(self, excess: np.ndarray) -> np.ndarray:
        """The same, if the truth were the measured field plus `excess` (2, pixels)."""
        grey = np.einsum("in,in->n", excess, self.grad_f)
        return self._filtered(
            Q.pairs(self.measurement.pixels, 0.0, grey, self.grad_f, self.motion.weight)
        )

    def _filtered(self, load: np.ndarray) -> np.ndarray:
        u, penalty = self.measurement.u, self.system.penalty
        return u + self.system.solve(load if penalty is None else load - penalty @ u, 1e-8)

    def weighing(self, elements: np.ndarray) -> "Weighing":
        """The norm over the marked `elements`."""
        key = elements.tobytes()
        if key not in self._weighings:
            self._weighings = {key: Weighing(self, elements)}
        return self._weighings[key]

    @cached_property
    def draws(self) -> np.ndarray:
        """Enough errors to find the mean of a sum over the whole mesh to about 1 %."""
        measurement = self.measurement
        freedom = 2 * measurement.known.sum()
        if measurement.smoothing:
            area = measurement.pixels.areas[measurement.measured].sum()
            freedom = min(freedom, 5 * area / measurement.smoothing**2)
        return error_draws(measurement, self.noise, int(np.clip(20_000 // freedom, 4, 200)))


class Weighing:
    """d K d over some elements, scaled so that it is chi-squared when d is measurement noise."""

    def __init__(self, leveller: Leveller, elements: np.ndarray) -> None:
        self.leveller, self.elements = leveller, elements
        measurement, weight = leveller.measurement, leveller.motion.weight
        pixels = measurement.pixels
        self.K: NodalMatrix = leveller.system.K
        if not np.array_equal(elements, pixels.joined):
            weight = weight * np.repeat(elements, pixels.counts)
            self.K = K.blocks(pixels, leveller.grad_f, weight)
        #: the functions that sit on those elements
        self.known = measurement.on(elements)

    def square(self, d: np.ndarray) -> float:
        """d K d, for a (functions, 2) difference."""
        return float(np.vdot(d, self.K @ d))

    def rigid_part(self, d: np.ndarray, modes: np.ndarray) -> np.ndarray:
        """The amounts of the (k, functions, 2) `modes` that come closest to `d`."""
        pushed = np.array([self.K @ mode for mode in modes]).reshape(len(modes), -1)
        return np.linalg.solve(pushed @ modes.reshape(len(modes), -1).T, pushed @ d.ravel())

    @cached_property
    def expected(self) -> float:
        """The mean of `square` over noise alone."""
        draws = np.moveaxis(self.leveller.draws, 2, 0)
        return float(np.mean([self.square(draw.astype(float)) for draw in draws]))

    @cached_property
    def _root(self) -> tuple[np.ndarray, float, np.ndarray]:
        """K's diagonal scaling, a bound on its scaled spectrum, and a series for the root."""
        scale = np.sqrt(self.K.diagonal()[:, ::2] + 1e-12 * self.K.diagonal().max())
        probe = np.random.default_rng(0).standard_normal(scale.shape)
        for _ in range(30):
            probe = (self.K @ (probe / scale)) / scale / np.linalg.norm(probe)
        top = 1.15 * float(np.linalg.norm(probe))
        return scale, top, np.polynomial.Chebyshev.interpolate(np.sqrt, _ROOT_DEGREE, [0, top]).coef

    def root_times(self, d: np.ndarray) -> np.ndarray:
        """A vector, linear in `d`, whose squared length is `square(d)` to four digits.

        A Chebyshev series gives the square root of K without factorising it.
        """
        scale, top, series = self._root

        def mapped(x: np.ndarray) -> np.ndarray:
            return 2 / top * (self.K @ (x / scale)) / scale - x

        before = scale * d
        here = mapped(before)
        total = series[0] * before + series[1] * here
        for coefficient in series[2:]:
            before, here = here, 2 * mapped(here) - before
            total += coefficient * here
        return total.ravel()
