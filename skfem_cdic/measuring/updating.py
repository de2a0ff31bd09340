"""Reference updating: a later frame stands in for the first photo, only where that has worn out.

The later frame is pulled back onto the mesh, so results stay total displacements. It takes its own
error along, which is why the first photo is preferred wherever it still serves.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..analysis.uncertainty import Uncertainty
from ..correlation.measurement import Measurement
from ..correlation.validity.reasons import Reason
from .correlator import Correlator

# Shares of the way from `min_quality` to a perfect match. Below the first, a reference is about to
# fail; above the second, it serves with room to spare; above the third, no frame shows more.
_FAILING, _SERVES, _UNCHANGED = 0.35, 0.45, 0.7
_BETTER = 0.05  # quality that a later frame must gain: so the next frame has to bear it out
_NOTICEABLE = 0.02  # share of the measured area; the rim of any damage flickers by as much
_MOST = 0.9  # share of the last frame's area; with less, the pattern may have changed back
_SHARP = 0.55  # share of the first photo's gradient energy, at equal contrast
_SEAM = 1.0  # pixels over which two photos are blended
_STEPS = 256  # that the first photo's contrast is divided into, so that an update stores exactly


def with_best_reference(
    first: Correlator,
    current: Correlator,
    last: Measurement | None,
    measure: Callable[[Correlator], Measurement],
) -> tuple[Correlator, Measurement]:
    """Measure a frame, given the `last` good one. Returns the reference used, and the result."""
    result = measure(current)
    if current is not first and last is not None and _area(result) < _MOST * _area(last):
        again = measure(first)
        if _area(again) > (1 + _NOTICEABLE) * _area(result):
            current, result = first, again
    if last is not None and (worn := _worn(last, result)).any():
        renewed = _renewed(first, current, last, worn)
        if _is_sharp(renewed, first, worn):
            again = measure(renewed)
            gain = np.nan_to_num(again.quality) - np.nan_to_num(result.quality)
            if _area(again) > _area(result) and np.percentile(gain[worn], 75) > _BETTER:
                current, result = renewed, again
    if update := current.reference.update:
        good = result.first_quality > _level(result, _SERVES)
        served = update.elements & ~result.shapes.cells.touching(update.elements & ~good)
        if served.sum() > _NOTICEABLE * update.elements.sum():
            images = [view.photo.image for view in current.reference.views]
            restored = _blended(first, images, update.sources * ~served, update.drift)
            again = measure(restored)
            if _area(again) >= (1 - _NOTICEABLE) * _area(result) > 0:
                current, result = restored, again
    return current, result


def _level(measurement: Measurement, share: float) -> float:
    least = measurement.reference.settings.min_quality
    return least + share * (1 - least)


def _area(measurement: Measurement) -> float:
    return float(measurement.pixels.areas[measurement.measured].sum()) * measurement.converged


def _worn(last: Measurement, result: Measurement) -> np.ndarray:
    """Where the pattern has been changing, if that has now cost elements."""
    gone = np.isin(result.reasons, (Reason.BACKGROUND, Reason.OUT_OF_VIEW))
    changing = last.followed & ~gone & (last.quality < _level(last, _UNCHANGED))
    failing = changing & ~(result.converged & (result.quality > _level(last, _FAILING)))
    lost = changing & ~(result.followed & result.converged)
    # An element that is half worn would next be taken for a damaged one, so the ring goes too.
    return last.followed & last.shapes.cells.touching(lost | (failing & lost.any()))


def _is_sharp(renewed: Correlator, first: Correlator, worn: np.ndarray) -> bool:
    """Defocus looks like wear, but leaves a frame that can measure nothing well."""
    return all(
        np.median(new.texture.element_energy[worn])
        > _SHARP * np.median(old.texture.element_energy[worn])
        for new, old in zip(renewed.reference.views, first.reference.views, strict=True)
    )


def _renewed(
    first: Correlator, current: Correlator, last: Measurement, worn: np.ndarray
) -> Correlator:
    """`current`, with the `last` frame in the `worn` elements."""
    images, update = [], current.reference.update
    for now, then, residual in zip(
        current.reference.views, last.reference.views, last.differences, strict=True
    ):
        change = then.pixels.image(residual)
        used = np.isfinite(change) & then.pixels.image(worn.repeat(then.pixels.counts), False)
        images.append(_mixed(now.photo.image, then.photo.image + np.nan_to_num(change), used))
    drift = np.where(worn, Uncertainty(last, current.noises).drift(), update.drift if update else 0)
    sources = update.sources if update else 0 * worn
    return _blended(first, images, np.where(worn, sources.max() + 1, sources), drift)


def _blended(
    first: Correlator, images: list[np.ndarray], sources: np.ndarray, drift: np.ndarray
) -> Correlator:
    """The first photo, but for `images` in the elements that have `sources`."""
    elements = sources > 0
    if not elements.any():
        return first
    shown = []
    for view, image in zip(first.reference.views, images, strict=True):
        used = view.pixels.image(elements.repeat(view.pixels.counts), False)
        step, photo = grey_step(view.photo.image), view.photo.image
        shown.append(photo + step * np.rint((_mixed(photo, image, used) - photo) / step))
    return first.showing(shown, sources, drift * elements)


def _mixed(old: np.ndarray, new: np.ndarray, used: np.ndarray) -> np.ndarray:
    share = ndimage.gaussian_filter(used.astype(np.float32), _SEAM)
    return old + np.maximum(share, used) * (new - old)


def grey_step(photo: np.ndarray) -> np.float32:
    """An updated reference differs from this first one by whole multiples of it."""
    return np.float32(2 ** np.floor(np.log2(max(4 * photo.std(dtype=float), 1e-30) / _STEPS)))
