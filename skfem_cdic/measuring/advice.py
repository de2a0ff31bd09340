"""Why a frame, or most of it, was not measured, and what to do about it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..correlation.measurement import Measurement
from ..correlation.validity.reasons import Reason
from ..imaging.sizing import suitable_sizes
from .correlator import Correlator

_POOR = 0.5  # share of the specimen in view; with less measured, a frame needs explaining
_LOW_QUALITY = 0.3  # the least that a true match has
_WORTHWHILE = 0.25  # share of the specimen that a cure must win

#: measures the frame again, with another correlator
Retry = Callable[[Correlator], Measurement]


def areas_by_reason(measurement: Measurement) -> np.ndarray:
    """In pixels, indexed by `Reason`."""
    return np.bincount(measurement.reasons, measurement.pixels.areas, len(Reason))


def measured_share(measurement: Measurement) -> float:
    """Of the specimen in view."""
    areas = areas_by_reason(measurement)
    areas[[Reason.BACKGROUND, Reason.OUT_OF_VIEW]] = 0
    return float(areas[Reason.MEASURED] / max(areas.sum(), 1))


def is_poor(measurement: Measurement) -> bool:
    """Whether it failed, or lacks most of the specimen."""
    return not measurement.converged or measured_share(measurement) < _POOR


def advice(measurement: Measurement, correlator: Correlator, retry: Retry) -> str:
    """The main cause, and its cure. Where a lower quality might be one, that is tried."""
    reference, settings = correlator.reference, correlator.reference.settings
    areas, size = areas_by_reason(measurement), element_size(measurement)
    specimen = [Reason.NO_TEXTURE, Reason.MISMATCH, Reason.AMBIGUOUS, Reason.NOT_CONVERGED]
    cause, view = max(specimen, key=lambda reason: areas[reason]), reference.views[0]
    if settings.single_step and not measurement.converged and measurement.measured.any():
        return "the motion is too large for a single step. Leave that option out."
    if len(view.search.repeats) and cause in (Reason.AMBIGUOUS, Reason.MISMATCH):
        pitch = np.linalg.norm(view.search.repeats[0])
        return (
            f"the pattern is periodic, with a pitch of {pitch:.1f} px, and no repeat of it fits "
            "best. Give the displacement of the middle to a third of that, with --guess UX UY "
            "(guess=); 0 0 will do if it is small."
        )
    larger = max(suitable_sizes(view.photo.original, view.pixels.region).usual, 2 * round(size))
    coarser = f"Use --element-size {larger} or a coarser mesh, or --smoothing {2 * larger}"
    stuck = not measurement.converged and measurement.iterations >= settings.max_iterations
    if not areas[specimen].any() and not measurement.measured.any():
        if areas[Reason.OUT_OF_VIEW] > areas[Reason.BACKGROUND]:
            return "the mesh has moved out of view. Check the guess, or measure another region."
        return "the mesh lies on plain ground. Check that it is placed on the speckled specimen."
    if cause == Reason.NO_TEXTURE and areas[cause]:
        return f"elements of {size:.0f} px hold too little texture. {coarser}; or add speckle."
    if cause == Reason.MISMATCH and areas[cause] and settings.min_quality > _LOW_QUALITY:
        lenient = replace(reference, settings=replace(settings, min_quality=_LOW_QUALITY))
        other = retry(replace(correlator, reference=lenient))
        gain = measured_share(other) - measured_share(measurement) * measurement.converged
        if other.converged and gain > _WORTHWHILE:
            low, usual = np.percentile(other.quality[other.measured], [2, 50])
            noisy = np.mean(other.reasons == Reason.NO_TEXTURE) > _WORTHWHILE
            more = f" {coarser}, to measure more of it." if noisy else ""
            enough = np.clip(np.floor(20 * low - 1) / 20, _LOW_QUALITY, settings.min_quality - 0.1)
            return (
                f"the photos match, but weakly: their correlation is about {usual:.2f}. Accept "
                f"that with --min-quality {enough:.2f} (min_quality=).{more}"
            )
    if cause == Reason.NOT_CONVERGED or (stuck and measured_share(measurement) > _WORTHWHILE):
        return (
            f"the solve did not converge in {measurement.iterations} iterations. {coarser}; or "
            "allow more with --max-iterations."
        )
    if cause == Reason.AMBIGUOUS:
        return "the patches that match are too small to be sure of. Measure a larger region."
    return (
        "too little matches the reference. Check that it shows the same speckled specimen, in "
        "focus and not hidden, and that the mesh lies on the speckle; or add frames in between."
    )


def element_size(measurement: Measurement) -> float:
    """The median, in pixels."""
    return float(
        np.sqrt(np.median(measurement.pixels.areas) * (1 + measurement.shapes.cells.simplex))
    )
