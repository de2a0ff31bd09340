"""Follow a pattern that repeats, where a subset matches in many places.

One subset is seeded, and the rest grow from it, so all lock onto the same repeat. Whether that is
the right one shows only in the pattern's flaws, which the right repeat alone reproduces.
"""

from itertools import product

import numpy as np

from .tracker import Matches

_REACH = 7  # repeats each way
_JURY = 24  # subsets, spread over the part, that vote on each repeat
_QUORUM = 0.4  # share of them that must stay in the image
_DISTINCT = 0.6  # the best repeat's share of the next one's misfit; among equals it is near one
_FLOOR = 0.002  # of correlation
_UNLIKE, _SOME = (
    0.6,
    0.1,
)  # a correlation that is no copy, and the share of such subsets that counts
_LEAST_PART = 4  # subsets
_MOST_SEEDS = 12


def follow_periodic(matches: Matches, predicted: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Match from any ordinary pattern, or else from the middle of each part, outward.

    Returns one bool per subset: whether another repeat would fit as well. Such a subset stays on
    the repeat that its neighbours, or the `predicted` warp in the middle of its part, suggest.
    """
    unique, centres = _unique(matches, repeats), matches.tracker.centres
    matches.prior, matches.seedable, unsure = predicted, unique, ~unique
    if unique.mean() > _SOME:
        matches.follow(predicted, stretched=unique.mean() > 1 - _SOME)
    # A part that was reached from there may yet be another body, so its flaws have the last word.
    reached, matches.seedable = matches.found & ~unique, ~unique
    groups = matches.groups(reached)
    for group in np.flatnonzero(np.bincount(groups, reached) >= _LEAST_PART):
        unsure &= ~_settle(matches, np.flatnonzero(reached & (groups == group)), repeats)
    open_ = np.ones(len(predicted), bool)
    for _ in range(_MOST_SEEDS):
        gaps = np.intersect1d(matches.gaps(), np.flatnonzero(open_))
        if not len(gaps):
            break
        seed = gaps[[np.linalg.norm(centres[gaps] - centres[gaps].mean(axis=0), axis=1).argmin()]]
        before, open_[seed] = matches.found.copy(), False
        matches.attempt(seed, predicted[seed], search_nearby=True)
        matches.grow()
        if len(part := np.flatnonzero(matches.found & ~before)):
            unsure &= ~_settle(matches, part, repeats)
    return unsure


def _settle(matches: Matches, part: np.ndarray, repeats: np.ndarray) -> np.ndarray:
    """Move `part` to its best repeat, if it has one. Marks the subsets that are then on it."""
    shift, others = _best_repeat(matches, part, repeats), matches.found.copy()
    others[part] = False
    if shift is not None and shift.any():
        matches.found[part], matches.tried[:] = False, False
        matches.attempt(part, _moved(matches.warps[part], shift), search_nearby=False)
        matches.grow()
    return matches.found & ~others & (shift is not None)


def _unique(matches: Matches, repeats: np.ndarray) -> np.ndarray:
    """One bool per subset: whether the reference has no copy of it one repeat away."""
    tracker = matches.tracker
    subsets = np.arange(len(tracker.centres))
    still = tracker.warps(0 * tracker.points, np.tile(np.eye(2), (len(subsets), 1, 1)))
    shifts = np.vstack([repeats, -repeats])
    return (
        np.max([matches.scores(subsets, _moved(still, v), tracker.f)[0] for v in shifts], axis=0)
        < _UNLIKE
    )


def _moved(warps: np.ndarray, shift: np.ndarray) -> np.ndarray:
    out = warps.copy()
    out[:, :, 2] += warps[:, :, :2] @ shift
    return out


def _best_repeat(matches: Matches, part: np.ndarray, repeats: np.ndarray) -> np.ndarray | None:
    """The shift to the repeat that fits clearly better than any other; None if none does."""
    jury = part[np.unique(np.linspace(0, len(part) - 1, _JURY).astype(int))]
    shifts = np.array(list(product(range(-_REACH, _REACH + 1), repeat=len(repeats)))) @ repeats
    warps = np.concatenate([_moved(matches.warps[jury], shift) for shift in shifts])
    scores, counts = (
        v.reshape(len(shifts), -1) for v in matches.scores(np.tile(jury, len(shifts)), warps)
    )
    voting = counts >= 0.9 * counts.max(axis=0)
    eligible = np.flatnonzero(voting.mean(axis=1) >= _QUORUM)
    if len(eligible) < 2:
        return None
    misfit = np.nanmedian(np.where(voting, 1 - scores, np.nan)[eligible], axis=1)
    best, second = np.argsort(misfit)[:2]
    # Interpolation leaves a misfit of its own, which differs with the fraction of a pixel.
    distinct = misfit[best] < _DISTINCT * misfit[second] and misfit[second] - misfit[best] > _FLOOR
    return shifts[eligible[best]] if distinct else None
