"""The linear system of one Gauss-Newton step, and its solution by preconditioned CG."""

import numpy as np

from ..basis.cells import inverse
from ..support.errors import InputError
from .penalties.smoothing import Penalty
from .quadrature.assembly import K
from .warp import Motion

# The stiffness of this many pixels holds nodes that have none. It shortens steps, and so does
# not move the converged result.
_DAMPING = 0.005
_MOST_ITERATIONS = 500


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.einsum("ij,ij->", a, b))


class System:
    """K, plus any smoothing penalty R, for the pixels and gradients of one `motion`."""

    def __init__(
        self,
        motion: Motion,
        turns: np.ndarray,
        grad_f: np.ndarray,
        previous: "System | None" = None,
    ) -> None:
        self.pixels, self.turns, self.seen = motion.pixels, turns, motion.seen
        self.K = K.blocks(self.pixels, grad_f, motion.weight)
        self.damping = _DAMPING * motion.reference.metric
        self.jacobi = inverse(self.K.diagonal()[:, [[0, 1], [1, 2]]] + self.damping)
        self.penalty: Penalty | None = None
        if previous is not None and previous.pixels is self.pixels:
            self.penalty = previous.penalty

    def suits(self, motion: Motion, turns: np.ndarray, trusted: np.ndarray) -> bool:
        """Whether K is still close enough to give good steps."""
        lost = np.abs(motion.seen - self.seen) > 0.2 * self.pixels.counts
        change = turns - self.turns
        turned = np.einsum("nij,nij->n", change, change) > 0.2**2
        return motion.pixels is self.pixels and not (trusted & (lost | turned)).any()

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        out = self.K @ x + x @ self.damping
        return out if self.penalty is None else out + self.penalty @ x

    def _precondition(self, r: np.ndarray, free: np.ndarray | None) -> np.ndarray:
        if self.penalty is not None:
            return self.penalty.precondition(r)
        z = self.jacobi[:, 0] * r[:, :1] + self.jacobi[:, 1] * r[:, 1:]
        return z if free is None else z * free[:, None]

    def solve(
        self,
        b: np.ndarray,
        relative: float = 1e-6,
        floor: float = 0.0,
        free: np.ndarray | None = None,
    ) -> np.ndarray:
        """x with (K + R) x = b, both (functions, 2).

        The preconditioned residual estimates the error in x. CG stops when its root mean square
        has fallen by the factor `relative`, or below `floor`. Only `free` functions move.
        """
        x, r = np.zeros_like(b), b.copy()
        z = direction = self._precondition(r, free)
        target, rz = max(relative**2 * _dot(z, z), floor**2 * z.size), _dot(r, z)
        for _ in range(_MOST_ITERATIONS):
            if rz == 0:
                break
            if not rz > 0:  # a step of zero would pass for convergence
                raise InputError(
                    "The solve broke down, as grey levels or mesh coordinates are too large or "
                    "too small to compute with. Rescale them."
                )
            pushed = self @ direction
            length = rz / _dot(direction, pushed)
            x += length * direction
            r -= length * pushed
            z = self._precondition(r, free)
            if _dot(z, z) <= target:
                break
            rz, before = _dot(r, z), rz
            direction = z + (rz / before) * direction
        return x
