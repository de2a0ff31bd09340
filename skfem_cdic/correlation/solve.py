"""Gauss-Newton, in rounds: elements that do not match are cut out, and the rest solved again."""

import logging
from collections.abc import Callable

import numpy as np

from ..imaging.defects import filled, mended
from ..support.threads import in_slices
from .measurement import Measurement
from .penalties.smoothing import Penalty
from .quadrature.assembly import Q
from .recovery import readmit
from .reference import Reference
from .slow_nodes import Stragglers, relaxation
from .system import System
from .validity.assessment import Assessment
from .warp import Warp

logger = logging.getLogger(__name__)

#: called after each step with its number and its root-mean-square length in pixels
Progress = Callable[[int, float], None]

_MOST_ROUNDS = 8
_STRAGGLER = 20  # times the tolerance: a step worth waiting for; one twice as long is not trusted


def measure(
    reference: Reference,
    image: np.ndarray,
    guess: np.ndarray | None = None,
    smoothing: float | None = None,
    progress: Progress | None = None,
) -> Measurement:
    """Find the displacement that takes `reference` to `image`, from a (functions, 2) `guess`."""
    solver = _Solver(reference, mended(filled(image), reference.stuck), smoothing, progress)
    solver.start(guess)
    if reference.settings.single_step:
        solver.step_once()
    else:
        solver.run()
    return solver.result()


class _Solver:
    """One frame's iteration. `warp` and `state` always describe the latest comparison."""

    def __init__(
        self,
        reference: Reference,
        image: np.ndarray,
        smoothing: float | None,
        progress: Progress | None,
    ) -> None:
        self.reference, self.settings, self.image = reference, reference.settings, image
        self.smoothing, self.progress = smoothing, progress
        self.pixels, self.warp = reference.pixels, Warp(reference, image)
        self.u = np.zeros_like(self.pixels.shapes.locations)
        self.moving = np.zeros(len(self.pixels.nodes), bool)
        self.quality = np.full(self.pixels.cells.count, np.nan)
        self.iterations, self.converged, self.exhausted = 0, False, False

    def compare(self) -> None:
        self.warp.move(self.pixels, self.u)
        self.state = Assessment(self.warp)

    def start(self, guess: np.ndarray | None) -> None:
        """Take the guess if the images already agree under it; otherwise search."""
        if guess is not None:
            self.u = guess.copy()
        self.compare()
        state = self.state
        close = state.visible.any() and state.matching[state.visible].all()
        if self.settings.single_step or (close and np.median(state.quality[state.visible]) > 0.85):
            return
        found = self.reference.first_guess(self.image, self.u)
        if found is not None:
            self.u = found
            self.compare()

    def cut(self, joined: np.ndarray) -> None:
        """Go on with the `joined` elements. The last frame's cut is often this frame's too."""
        known = [self.reference.pixels, *(s.pixels for s in self.reference.systems.values())]
        same = (pixels for pixels in known if np.array_equal(pixels.joined, joined))
        self.pixels = next(same, None) or self.reference.pixels.cut(joined)
        self.compare()

    def step(self, relative: float, floor: float) -> np.ndarray:
        """Solve (K + R) dU = -(Q + R U) at the latest comparison."""
        reference, warp, trusted = self.reference, self.warp, self.state.matching
        turns = warp.turns(trusted)
        turned = (turns != np.eye(2)).any()
        grad_f = reference.turn_gradient(turns) if turned else reference.grad_f
        whole = self.pixels is reference.pixels
        system = reference.systems.get(whole)
        if system is None or not system.suits(warp, turns, trusted):
            system = reference.systems[whole] = System(warp, turns, grad_f, system)
        system.penalty = Penalty.reusing(system.penalty, reference, self.pixels, self.smoothing)
        self.linearised = system, grad_f
        load = Q.pairs(self.pixels, reference.f, warp.g, grad_f, warp.weight)
        if system.penalty is not None:
            load += system.penalty @ self.u
        self.iterations += 1
        return system.solve(-load, relative, floor / self.pixels.scale)

    def step_locally(self, stragglers: Stragglers) -> np.ndarray:
        """Compare and step for the `stragglers` alone, with the last K and lighting."""
        (system, grad_f), warp = self.linearised, self.warp
        warp.refresh(self.u, stragglers.runs)
        self.state = Assessment(warp)
        load = Q.pairs(self.pixels, self.reference.f, warp.g, grad_f, warp.weight, stragglers.runs)
        self.iterations += 1
        return system.solve(-load, 0.05, free=stragglers.free)

    def step_once(self) -> None:
        """The paper's single linear solve."""
        step = self.step(1e-5, 0)
        self.u = self.u + step
        self.compare()
        reach = np.percentile(np.hypot(*step.T), 90) * self.pixels.scale
        self.converged = bool(reach < 0.3 * self.reference.grain + 0.15)
        if not self.converged:
            logger.warning(
                "A motion of %.2g px is too large for a single linear step, which falls short. "
                "Iterate instead.",
                reach,
            )

    def run(self) -> None:
        """Solve and cut until all that is left matches, and once try to win back what was cut.

        A ring of elements round any damage goes too. It may match well enough and yet have a
        node beyond a crack, or under the rim of an occlusion.
        """
        cells, retried = self.pixels.cells, False
        if self.state.visible.any() and not np.array_equal(self.state.visible, self.pixels.joined):
            self.cut(self.state.visible)
        for remaining in reversed(range(_MOST_ROUNDS)):
            self.iterate(to_the_end=not remaining)
            state, joined = self.state, self.pixels.joined
            self.quality[joined] = np.where(state.visible, state.quality, np.nan)[joined]
            lost = np.isfinite(self.quality) & ~joined
            kept = state.visible & ~cells.touching(state.damaged(lost))
            kept &= ~state.islands(kept)
            if self.exhausted or not (remaining and kept.any()):
                state.matching &= kept
                self.converged &= bool(kept.any())
                return
            if np.array_equal(kept, joined):
                if retried or remaining < 2 or not lost.any():
                    return
                admitted, self.u, quality = readmit(self.warp, self.u, lost)
                self.quality = np.where(np.isfinite(quality), quality, self.quality)
                kept, retried = joined | (admitted & ~cells.touching(lost & ~admitted)), True
                if np.array_equal(kept, joined):
                    self.compare()
                    return
            logger.debug("Going on with %d elements, after %d.", kept.sum(), joined.sum())
            self.cut(kept)

    def iterate(self, to_the_end: bool) -> None:
        """Step until converged, or until it is clear which elements will never match."""
        tolerance, cells = self.settings.tolerance, self.pixels.cells
        failing: list[int] = []
        worst, before, stragglers = np.inf, (self.u, self.u), None
        self.converged = False
        for count in range(1, self.settings.max_iterations + 1):
            if count > 1 and stragglers is None:
                self.compare()
            state = self.state
            failing.append(int((state.visible & ~state.matching).sum()))
            hopeless = not state.matching.any() or not to_the_end
            if count > 3 and failing[-1] > 0.95 * failing[-3] and failing[-1] and hopeless:
                return
            step = (
                self.step_locally(stragglers) if stragglers else self.step(0.05, 0.05 * tolerance)
            )
            length = np.hypot(*step.T) * self.pixels.scale
            factor = np.ones(len(step))
            if count > 2 and self.smoothing is None:
                factor = relaxation(step, *before, np.flatnonzero(length > 2 * tolerance))
            # The linearisation holds for about a speckle's radius.
            factor = np.minimum(factor, 1.5 * self.reference.grain / np.maximum(length, 1e-30))
            self.u, before = self.u + factor[:, None] * step, (step, factor)
            slow, length = length > 5 * tolerance, length[: len(self.moving)]
            self.moving = length > 2 * _STRAGGLER * tolerance
            doubtful = cells.incidence.T @ (self.pixels.joined & ~state.matching) > 0
            watched = length[state.pinned(self.smoothing) & ~doubtful]
            if not len(watched):
                continue
            size = float(np.sqrt(np.mean(watched**2)))
            logger.debug("Step %d: %.2g px, at most %.2g.", self.iterations, size, watched.max())
            if self.progress is not None:
                self.progress(self.iterations, size)
            calm = watched[watched <= _STRAGGLER * tolerance]
            self.converged = len(calm) > 0.95 * len(watched) and np.mean(calm**2) <= tolerance**2
            stalled = count >= 25 or (count >= 10 and watched.max() > 0.95 * worst)
            if self.converged and (len(calm) == len(watched) or stalled):
                return
            settled = np.mean(np.where(watched > 5 * tolerance, 0, watched) ** 2) <= tolerance**2
            # By then the lighting, which local steps leave alone, has settled too.
            late = count > 2 and watched.max() < 0.2 * self.reference.grain
            if settled and late and stragglers is None and self.smoothing is None:
                stragglers = Stragglers.around(self.pixels, slow)
            worst = watched.max()
        self.exhausted = not self.converged

    def result(self) -> Measurement:
        state, pixels = self.state, self.pixels
        sound = state.pinned(self.smoothing) & state.in_sight(self.u) & ~self.moving
        measured = state.matching & sound[pixels.cells.corners].all(axis=1)
        measured &= ~state.islands(measured)
        residual, left_out = self.warp.g, np.repeat(~measured, pixels.counts)

        def subtract(run: slice) -> None:
            residual[run] -= self.reference.f[run]
            residual[run][(self.warp.weight[run] == 0) | left_out[run]] = np.nan

        in_slices(subtract, len(residual))
        return Measurement(
            reference=self.reference,
            pixels=pixels,
            u=self.u,
            measured=measured,
            quality=np.where(
                self.reference.blank, 0, np.where(state.visible, state.quality, self.quality)
            ),
            residual=residual,
            converged=bool(self.converged and measured.any()),
            iterations=self.iterations,
            smoothing=self.smoothing,
        )
