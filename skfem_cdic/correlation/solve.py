"""One frame, from its images to a `Measurement`: start, iterate, and judge."""

from collections.abc import Sequence

import numpy as np

from ..cameras.projection import triangulate
from ..support.threads import in_slices
from .cache import Cache
from .damage import Rounds
from .gauss_newton import GaussNewton, Progress
from .measurement import Measurement, followed
from .penalties.penalty import Penalty, wavelength_of
from .trial import Trial
from .validity.reasons import Reason
from .warp import Warp

_WORSE = 0.9  # share of the elements that matched before the search
_CLOSE = 0.85  # a median quality from which Gauss-Newton surely finds its way, even unguided


def measure(
    cache: Cache,
    images: Sequence[np.ndarray],
    guess: np.ndarray | None = None,
    penalties: Sequence[Penalty] = (),
    progress: Progress | None = None,
) -> Measurement:
    """Find the displacement that takes the cache's reference to `images`, one for each view."""
    whole = cache.reference
    trial = Trial(whole, images, whole.zeros() if guess is None else guess)
    newton, none = GaussNewton(trial, cache, penalties, progress), np.zeros(len(whole.given), int)
    if whole.settings.single_step:
        outcome, reasons, quality = newton.step_once(), none, none + np.nan
    elif _search_unless_close(trial, guessed=guess is not None):
        rounds = Rounds(newton)
        outcome = rounds.run()
        reasons, quality = np.where(rounds.kept, 0, rounds.reasons), rounds.quality
    else:
        unseen = trial.state.why_unseen(trial.u)
        return Measurement.of_nothing(
            whole, np.where(trial.state.visible, Reason.AMBIGUOUS, unseen)
        )
    state = trial.state
    reasons = state.reasons(reasons, outcome.u, outcome.moving, wavelength_of(penalties))
    matched = followed(reasons, trial.reference.joined)
    blank = np.all([view.texture.blank > 0.5 for view in whole.views], axis=0)
    return Measurement(
        reference=trial.reference,
        u=outcome.u,
        reasons=reasons,
        quality=np.where(blank, 0, np.where(state.visible, state.quality, quality)),
        differences=tuple(_residual(warp, matched) for warp in trial.warps),
        converged=bool(outcome.converged and not reasons.all()),
        iterations=newton.steps,
        penalties=tuple(penalties),
    )


def _search_unless_close(trial: Trial, guessed: bool) -> bool:
    """Move `trial` to a good start. False if the pattern repeats, and no repeat is the best."""
    state, views = trial.state, trial.reference.views
    matched = state.visible.any() and state.matching[state.visible].all()
    close = matched and (guessed or np.median(state.quality[state.visible]) > _CLOSE)
    if close and not any(len(view.search.repeats) for view in views):
        return True
    seen, least = [], trial.reference.settings.min_quality
    for view, image in zip(views, trial.images, strict=True):
        found = view.search(image, trial.u, least)
        if found is not None and found.ambiguous and not guessed:
            return False
        seen += [] if found is None else [(view.pixels.camera, found.places)]
    if seen:
        locations, u = trial.reference.pixels.locations, trial.reference.zeros()
        placed = np.isfinite(locations[:, 0])
        u[placed] = triangulate(seen, locations[placed].T).T - locations[placed]
        prior = trial.u
        trial.move(u)
        # Where few subsets match, the last frame may well be the better start.
        if guessed and trial.state.matching.sum() < _WORSE * state.matching.sum():
            trial.move(prior)
    return True


def _residual(warp: Warp, matched: np.ndarray) -> np.ndarray:
    """g - f, written over the warp's g."""
    residual, left_out = warp.g, np.repeat(~matched, warp.view.pixels.counts)

    def subtract(run: slice) -> None:
        residual[run] -= warp.view.f[run]
        residual[run][(warp.weight[run] == 0) | left_out[run]] = np.nan

    in_slices(subtract, len(residual))
    return residual
