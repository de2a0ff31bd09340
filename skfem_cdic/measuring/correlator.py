"""`correlate`: from what the user has (paths, arrays, a mesh or a basis) to a `Field`."""

import logging
import os
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from numbers import Real
from operator import call
from pathlib import Path
from typing import Any

import numpy as np
import skfem

from ..analysis.adaptivity import adapt
from ..analysis.auto_smoothing import choose_length, pilot_length
from ..analysis.noise import Noise, noise_from_residual, noise_from_stills
from ..basis.convolution import ConvolutionBasis
from ..cameras.plane import Camera
from ..correlation.measurement import Measurement
from ..correlation.reference import Photo, Reference
from ..correlation.settings import Settings
from ..correlation.solve import Progress, measure
from ..imaging.interpolation import Interpolation
from ..io.images.frames import frames
from ..io.images.reading import ImageLike, as_image, as_mask
from ..io.meshes.reading import read_mesh
from ..support.errors import InputError, positive
from ..support.files import PathLike
from ..support.threads import each, serial_blas
from .field import Field

logger = logging.getLogger(__name__)


def correlate(
    reference: ImageLike,
    deformed: ImageLike,
    basis: skfem.CellBasis | skfem.Mesh | PathLike,
    *,
    camera: Camera | PathLike | None = None,
    smoothing: float | str | None = None,
    mask: ImageLike | None = None,
    guess: Any = None,
    noise: Any = None,
    interpolation: Interpolation | str = Settings.interpolation,
    lighting: str = Settings.lighting,
    weighting: str = Settings.weighting,
    adaptive: bool = False,
    single_step: bool = False,
    smoothing_order: int = Settings.smoothing_order,
    tolerance: float = Settings.tolerance,
    max_iterations: int = Settings.max_iterations,
    min_quality: float = Settings.min_quality,
) -> Field:
    """Measure the displacement u for which deformed(X + u(X)) = reference(X).

    Parameters
    ----------
    reference, deformed
        Image files or arrays, of one size.
    basis
        Any two-component basis, or a mesh, which gets the default `ConvolutionBasis`.
    camera
        From the mesh to pixels. Without one, x is the column and y the row.
    smoothing
        The wavelength in pixels that is halved, with shorter ones removed; or "auto".
    mask
        White or True for the pixels of the reference to use.
    guess
        Where to start: a `Field`, a DOF vector, one (ux, uy), or a function of (2, n) points.
        It is rarely needed.
    noise
        For the uncertainty: one image's standard deviation in grey levels, or still frames to
        measure it in. By default it is estimated from the residual.
    interpolation
        "spline", "cfe", a `SplineInterpolation` or a `ConvolutionInterpolation`.
    lighting
        Correct brightness and contrast as smooth fields ("local"), as two numbers ("global"), or
        not at all ("none").
    weighting
        "equal", or "noise" to weight each pixel by the inverse of its noise variance.
    adaptive
        Choose p, s and a for each element from the residual; `field.basis` has the choice.
    single_step
        Take the paper's one linear step from `guess` or zero. It suits motion well below a pixel.
    smoothing_order
        The derivative that is penalised, from 2 to 6. A higher one cuts off more sharply.
    tolerance, max_iterations
        Stop when the root-mean-square step is under `tolerance` pixels.
    min_quality
        Elements whose correlation stays below this are not measured.
    """
    settings = Settings(
        smoothing=smoothing,
        smoothing_order=smoothing_order,
        interpolation=interpolation,
        lighting=lighting,
        weighting=weighting,
        adaptive=adaptive,
        single_step=single_step,
        tolerance=tolerance,
        max_iterations=max_iterations,
        min_quality=min_quality,
    )
    name = str(deformed) if isinstance(deformed, str | os.PathLike) else "The deformed image"
    image = as_image(deformed, name)
    correlator = Correlator.prepare(reference, basis, settings, camera, mask, noise)
    measurement = correlator.measure(image, name, correlator.nodal_guess(guess))
    if problem := failure(measurement):
        logger.warning("%s: %s", name, problem)
    return Field(measurement, correlator.noise, Path(name).stem if name == str(deformed) else "")


def failure(measurement: Measurement) -> str | None:
    """Why a measurement counts as failed, with the cure; None if it does not."""
    if measurement.converged:
        return None
    if np.mean(measurement.quality >= measurement.reference.settings.min_quality) < 0.1:
        return (
            "next to nothing matches the reference. Check that it shows the same speckled "
            "specimen, in focus, and that the mesh lies on the speckle."
        )
    if measurement.reference.settings.single_step and measurement.measured.any():
        return "the motion is too large for a single step. Leave that option out."
    if (
        not measurement.measured.any()
        and measurement.iterations < measurement.reference.settings.max_iterations
    ):
        return (
            "no part matches well enough to be measured. Check the focus and the speckle, or use "
            "larger elements, smoothing, or frames in between."
        )
    return (
        f"the solve did not converge in {measurement.iterations} iterations. Use larger elements "
        "or smoothing, or allow more iterations."
    )


def _as_basis(given: Any) -> Any:
    if isinstance(given, skfem.Mesh):
        return ConvolutionBasis(given, skfem.ElementVector(given.elem()))
    return given


class Correlator:
    """A prepared reference, and the choices that take more than one solve."""

    def __init__(self, reference: Reference, noise: Noise | None) -> None:
        self.reference, self.noise = reference, noise

    @classmethod
    def prepare(
        cls, image: ImageLike, basis: Any, settings: Settings, camera: Any, mask: Any, noise: Any
    ) -> "Correlator":
        """From the arguments of `correlate`."""
        image = as_image(image, "The reference image")
        if isinstance(basis, str | os.PathLike):
            basis = read_mesh(basis)
        if not isinstance(camera, Camera | None):
            camera = (
                Camera.load(camera) if isinstance(camera, str | os.PathLike) else Camera(camera)
            )
        mask = None if mask is None else as_mask(mask, image.shape)
        with serial_blas():
            # Building a basis keeps one thread busy, so the others prepare the image meanwhile.
            jobs = partial(_as_basis, basis), partial(Photo.of, image, settings)
            basis, photo = each(call, jobs)
            reference = Reference(image.copy(), basis, camera, mask, settings, photo)
        if isinstance(noise, Real):
            noise = Noise(positive("The noise", noise) ** 2)
        elif noise is not None:
            stills = [frame.read() for frame in frames(noise)]
            noise = noise_from_stills(stills, reference.pixels.region)
        return cls(reference, noise)

    @classmethod
    def from_options(cls, image: ImageLike, basis: Any, options: dict[str, Any]) -> "Correlator":
        """From the keywords of `correlate`, but for `guess`."""
        options = dict(options)
        inputs = [options.pop(name, None) for name in ("camera", "mask", "noise")]
        if unknown := set(options) - {setting.name for setting in fields(Settings)}:
            raise TypeError(
                f"Unexpected keyword {unknown.pop()!r}; see `correlate` for the options."
            )
        return cls.prepare(image, basis, Settings(**options), *inputs)

    def nodal_guess(self, guess: Any) -> np.ndarray | None:
        """A user's guess as (functions, 2) displacements."""
        if guess is None:
            return None
        locations = self.reference.pixels.shapes.locations
        placed = np.isfinite(locations[:, 0])
        if isinstance(guess, Field):
            other = guess._measurement
            guess = lambda x: other.pixels.shapes.continued(other.u, x)[0]  # noqa: E731
        u = np.zeros_like(locations)
        try:
            if callable(guess):
                u[placed] = np.transpose(np.broadcast_arrays(*guess(locations[placed].T)))
            elif np.shape(guess) == (2,):
                u[placed] = guess
            else:
                u[:] = np.reshape(guess, u.shape) if np.ndim(guess) == 1 else np.transpose(guess)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The guess cannot be used ({error}). Give a Field, {u.size} DOF values, one "
                "(ux, uy), or a function from (2, n) points to (2, n) displacements."
            ) from error
        return np.where(np.isfinite(u), u, 0)

    def check(self, image: np.ndarray, name: str) -> None:
        """Refuse a deformed image of another size."""
        rows, columns = self.reference.image.shape
        if image.shape != (rows, columns):
            raise InputError(
                f"{name} is {image.shape[1]} x {image.shape[0]} pixels, but the reference is "
                f"{columns} x {rows}. Give images of one size, from the same camera and crop."
            )

    def measure(
        self,
        image: np.ndarray,
        name: str,
        guess: np.ndarray | None,
        progress: Progress | None = None,
    ) -> Measurement:
        """Measure one deformed `image`, which messages call `name`."""
        self.check(image, name)
        reference, settings = self.reference, self.reference.settings
        length: Any = (
            pilot_length(reference) if settings.smoothing == "auto" else settings.smoothing
        )

        def solver(start: np.ndarray | None) -> Callable[[Reference], Measurement]:
            start = guess if settings.single_step else start
            return lambda prepared: measure(prepared, image, start, length, progress)

        with serial_blas():
            result = solver(guess)(reference)
            if not result.measured.any():
                return result
            if settings.weighting == "noise" or settings.smoothing == "auto":
                noise = self.noise or noise_from_residual(result)
            if settings.weighting == "noise":
                reference = reference.changed(weighted_by=noise)
                result = solver(result.u)(reference)
            if settings.smoothing == "auto" and result.measured.any():
                length = choose_length(result, noise)
                result = solver(result.u)(reference)
            return adapt(reference, solver(result.u)) if settings.adaptive else result
