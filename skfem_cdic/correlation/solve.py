"""One frame, from its images to a `Measurement`: start, iterate, and judge."""

from collections.abc import Sequence

import numpy as np

from ..cameras.projection import triangulate
from ..support.threads import in_slices
from .cache import Cache
from .damage import solve_round_damage
from .gauss_newton import GaussNewton, Progress
from .measurement import Measurement
from .penalties.penalty import Penalty, wavelength_of
from .trial import Trial
from .warp import Warp

_CLOSE = 0.85  # a median quality from which Gauss-Newton surely finds its way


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
    newton = GaussNewton(trial, cache, penalties, progress)
    if whole.settings.single_step:
        outcome, kept, quality = newton.step_once(), whole.joined, np.full(len(whole.given), np.nan)
    else:
        _search_unless_close(trial)
        outcome, kept, quality = solve_round_damage(newton)
    state = trial.state
    measured = state.measured(kept, outcome.u, outcome.moving, wavelength_of(penalties))
    blank = np.all([view.texture.blank for view in whole.views], axis=0)
    return Measurement(
        reference=trial.reference,
        u=outcome.u,
        measured=measured,
        quality=np.where(blank, 0, np.where(state.visible, state.quality, quality)),
        residuals=tuple(_residual(warp, measured) for warp in trial.warps),
        converged=bool(outcome.converged and measured.any()),
        iterations=newton.steps,
        penalties=tuple(penalties),
    )


def _search_unless_close(trial: Trial) -> None:
    state, views = trial.state, trial.reference.views
    matched = state.visible.any() and state.matching[state.visible].all()
    if matched and np.median(state.quality[state.visible]) > _CLOSE:
        return
    found = [view.search(image, trial.u) for view, image in zip(views, trial.images, strict=True)]
    seen = [(v.pixels.camera, at) for v, at in zip(views, found, strict=True) if at is not None]
    if seen:
        locations, u = trial.reference.pixels.locations, trial.reference.zeros()
        placed = np.isfinite(locations[:, 0])
        u[placed] = triangulate(seen, locations[placed].T).T - locations[placed]
        trial.move(u)


def _residual(warp: Warp, measured: np.ndarray) -> np.ndarray:
    """g - f, written over the warp's g."""
    residual, left_out = warp.g, np.repeat(~measured, warp.view.pixels.counts)

    def subtract(run: slice) -> None:
        residual[run] -= warp.view.f[run]
        residual[run][(warp.weight[run] == 0) | left_out[run]] = np.nan

    in_slices(subtract, len(residual))
    return residual
