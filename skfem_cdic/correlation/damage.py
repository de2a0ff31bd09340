"""Solve in rounds: elements that do not match are cut out, and the rest solved again."""

import logging

import numpy as np

from .gauss_newton import GaussNewton, Outcome
from .recovery import readmit

logger = logging.getLogger(__name__)

_MOST_ROUNDS = 8  # damage that is still spreading by then would take the whole mesh
_ROUNDS_TO_READMIT = 2  # one to try what was won back, and one to cut it out again


def solve_round_damage(newton: GaussNewton) -> tuple[Outcome, np.ndarray, np.ndarray]:
    """Solve and cut until all that is left matches, and once try to win back what was cut.

    A ring of elements round any damage goes too. It may match well enough and yet have a node
    beyond a crack, or under the rim of an occlusion. Returns the last outcome, the elements that
    are clear of damage, and the last quality that each element had.
    """
    trial, cells, retried = newton.trial, newton.trial.reference.cells, False
    quality, visible = np.full(cells.count, np.nan), trial.state.visible
    if visible.any() and not np.array_equal(visible, trial.reference.joined):
        trial.move(trial.u, newton.cache.cut(visible))
    for remaining in reversed(range(_MOST_ROUNDS)):
        outcome = newton.iterate(to_the_end=not remaining)
        u, state, joined = outcome.u, trial.state, trial.reference.joined
        quality[joined] = state.quality[joined]
        lost = np.isfinite(quality) & ~joined
        kept = state.visible & ~cells.touching(state.damaged(lost))
        kept &= ~state.islands(kept)
        if outcome.exhausted or not (remaining and kept.any()):
            break
        if np.array_equal(kept, joined):
            if retried or remaining < _ROUNDS_TO_READMIT or not lost.any():
                break
            solved = trial.reference
            admitted, u, tried = readmit(trial, u, lost)
            quality = np.where(np.isfinite(tried), tried, quality)
            kept, retried = joined | (admitted & ~cells.touching(lost & ~admitted)), True
            if np.array_equal(kept, joined):
                trial.move(outcome.u, solved)
                break
        logger.debug("Going on with %d elements, after %d.", kept.sum(), joined.sum())
        trial.move(u, newton.cache.cut(kept))
    return outcome, kept, quality
