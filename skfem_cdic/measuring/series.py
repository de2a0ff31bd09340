"""Many frames against one reference."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from ..correlation.gauss_newton import Progress
from ..correlation.measurement import Measurement
from ..io.images.frames import Frame, Source, frames
from ..io.images.reading import ImageLike
from ..support.errors import InputError
from .correlator import Correlator, failure
from .field import Field
from .inputs import BasisLike, Guess, nodal_guess, prepare

logger = logging.getLogger(__name__)

_WORN = 0.1  # loss of match quality from which an element's pattern counts as changed
_WORN_SHARE = 0.05


def correlate_series(
    reference: ImageLike | None,
    deformed: Source,
    basis: BasisLike,
    *,
    times: Iterable[float] | None = None,
    update_reference: bool = True,
    guess: Guess = None,
    **options: object,
) -> Iterator[Field]:
    """One `Field` per frame, measured as it is asked for. Memory does not grow with the frames.

    Each frame starts from the last good one. A frame that cannot be read or matched does not
    stop the rest: its field is not `converged`, and its `error` says why.

    Parameters
    ----------
    reference
        An image, or None for the first of `deformed`.
    deformed
        A folder, pattern, multi-page TIFF, video or 3D array, or any iterable of those and of
        single images, or a dict of named arrays. Names that differ only by a number are taken
        in its order.
    times
        One per deformed frame. By default a video's own, or else 1, 2, 3 and so on.
    update_reference
        When the pattern has changed too much, compare with a recent frame instead. Results stay
        total displacements on the original mesh.
    guess, options
        As for `correlate`; the guess is for the first frame.
    """
    remaining = frames(deformed)
    if reference is None:
        first = next(remaining, None)
        if first is None:
            raise InputError("There are no frames; give a reference and at least one more.")
        reference = first.read()
    correlator = prepare(reference, basis, **options)
    series = Series(correlator, update_reference, nodal_guess(correlator.reference, guess))
    return (series.take([frame], time) for frame, time in timed(remaining, times))


def timed(listed: Iterable[Frame], times: Iterable[float] | None) -> Iterator[tuple[Frame, float]]:
    """Each frame with its time."""
    clock: Iterator[float] = count(1.0) if times is None else iter(times)
    last = -np.inf
    for frame in listed:
        time = next(clock, None)
        if time is None:
            raise InputError(f"The times run out at {frame}; give one for each deformed frame.")
        if times is None:  # a second video starts at zero again
            time = (
                frame.time if frame.time is not None and frame.time > last else max(time, last + 1)
            )
        if not last < time < np.inf:
            raise InputError(
                f"The time {time:g} of {frame} is not after {last:g}; make times rise."
            )
        last = float(time)
        yield frame, last


class Series:
    """Carries the last good frame, and the current reference, from one frame to the next."""

    def __init__(
        self, correlator: Correlator, updating: bool, guess: np.ndarray | None = None
    ) -> None:
        self.correlator, self.updating, self.guess = correlator, updating, guess
        self.last: Measurement | None = None
        #: the median loss of quality in the first frame of the current reference: its noise
        self.fresh_loss: float | None = None
        self.progress: Progress | None = None

    def take(self, views: Sequence[Frame], time: float, name: str | None = None) -> Field:
        """Measure the next frame, given as each view has it."""
        frame = views[0]
        try:
            measurement = self._measure([view.read() for view in views], str(frame))
            problem = failure(measurement)
            problem = problem and f"{frame}: {problem}"
        except InputError as error:
            measurement, problem = Measurement.of_nothing(self.correlator.reference), str(error)
        if problem:
            logger.warning("%s", problem)
        else:
            self.remember(measurement)
        return Field(measurement, self.correlator.noises, name or frame.stem, time, problem)

    def remember(self, measurement: Measurement) -> None:
        """Make `measurement` the last good frame."""
        self.last, self.guess = measurement, measurement.u
        if self.fresh_loss is None:
            self.fresh_loss = float(np.median(1 - measurement.quality[measurement.measured]))

    def _measure(self, images: list[np.ndarray], name: str) -> Measurement:
        last = self.last if self.updating else None
        if last is not None and self._worn(last):
            self._adopt(self._renewed(last), name)
            last = None
        result = self.correlator.measure(images, name, self.guess, self.progress)
        if last is None or (result.converged and _kept(result) > 0.98 * _kept(last)):
            return result
        # Part was lost. If a fresher reference brings it back, the pattern had changed.
        if np.percentile(1 - last.quality[last.measured], 95) > 0.03:
            renewed = self._renewed(last)
            again = renewed.measure(images, name, self.guess, self.progress)
            if again.converged and _kept(again) > 1.01 * _kept(result) * result.converged:
                self._adopt(renewed, name)
                return again
        return result

    def _worn(self, last: Measurement) -> bool:
        limit = min(max(_WORN, 2 * (self.fresh_loss or 0)), (self.fresh_loss or 0) + _WORN)
        return bool(np.mean(1 - last.quality[last.measured] > limit) > _WORN_SHARE)

    def _renewed(self, last: Measurement) -> Correlator:
        """A reference that is the last good frame, pulled back onto the original mesh.

        That is the old reference plus the residual. Parts that were not measured keep their old
        pattern, and so are found again if they come back.
        """
        views = zip(last.reference.views, last.residuals, strict=True)
        images = [view.photo.image + np.nan_to_num(view.pixels.image(r)) for view, r in views]
        return self.correlator.showing(images)

    def _adopt(self, correlator: Correlator, name: str) -> None:
        logger.info("The pattern has changed, so the reference is updated before %s.", name)
        self.correlator, self.fresh_loss = correlator, None


def _kept(measurement: Measurement) -> float:
    """The share of the pixels in view that was measured."""
    areas = measurement.pixels.areas
    return float(
        areas[measurement.measured].sum() / max(areas[np.isfinite(measurement.quality)].sum(), 1)
    )
