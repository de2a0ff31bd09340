"""The reference image on a mesh: everything that does not depend on the deformed image."""

import copy
import logging
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import skfem

from ..basis.shapes import Shapes
from ..cameras.plane import Camera
from ..imaging.defects import filled, mended, stuck_pixels
from ..imaging.interpolation import Interpolant
from ..imaging.texture import blank_parts, grain, most_noise
from ..support.errors import InputError
from ..support.threads import spread
from .guess.first_guess import FirstGuess
from .lighting import Lighting
from .pixel_kernel import sum_texture, transform
from .quadrature.pixels import PixelQuadrature
from .settings import Settings

logger = logging.getLogger(__name__)


class Photo(NamedTuple):
    """A reference image with its defects mended, as an array and as a function."""

    image: np.ndarray
    stuck: np.ndarray
    interpolant: Interpolant

    @classmethod
    def of(cls, image: np.ndarray, settings: Settings) -> "Photo":
        """Prepare grey levels as they came from the camera."""
        image = filled(image)
        stuck = stuck_pixels(image)
        image = mended(image, stuck)
        return cls(image, stuck, settings.interpolation(image))


class Reference:
    """Grey levels, gradients and weights at the pixels of a mesh.

    Attributes
    ----------
    f, grad_f, weight
        Pixel data; the gradient is by mesh coordinates.
    corner_texture
        (elements, corners, 4): sums of weight N^2 [1, fx fx, fx fy, fy fy], with gradients per px.
    blank
        One bool per element: whether it lies on a gap in the speckle.
    metric
        (2, 2): the mean of grad_f grad_f.
    """

    def __init__(
        self,
        image: np.ndarray,
        basis: skfem.CellBasis,
        camera: Camera | None,
        mask: np.ndarray | None,
        settings: Settings,
        photo: Photo | None = None,
    ) -> None:
        self.settings, self.mask = settings, mask
        allowed = np.isfinite(image) if mask is None else np.isfinite(image) & mask
        allowed[[0, -1]] = allowed[:, [0, -1]] = False  # a gradient there would be guesswork
        self.pixels = PixelQuadrature(basis, image.shape, camera, allowed)
        self.pixels.table_bytes = 100_000_000
        self._check_placement()
        self.lighting = Lighting(self.pixels, settings.lighting)
        self.weight = np.ones(len(self.pixels), np.float32)
        #: the noise model behind `weight`, if there is one
        self.weighted_by: Any = None
        self._take(image, photo or Photo.of(image, settings))
        self._check_element_size()

    def changed(
        self,
        image: np.ndarray | None = None,
        weighted_by: Any = None,
        shapes: Shapes | None = None,
    ) -> "Reference":
        """The same pixels with other grey levels, weights or functions."""
        other = copy.copy(self)
        other.systems = {}
        if shapes is not None:
            other.pixels = self.pixels.cut(self.pixels.joined, shapes)
        if weighted_by is not None:
            other.weighted_by, other.weight = weighted_by, weighted_by.weights(self.f).astype("f4")
        if image is not None:
            other.__dict__.pop("first_guess", None)
        if image is not None or weighted_by is not None:
            # An updated reference is made of mended images, so it needs no mending itself.
            original, image = (self.original, self.image) if image is None else (image, image)
            other._take(original, Photo(image, self.stuck, self.settings.interpolation(image)))
        return other

    def _take(self, original: np.ndarray, photo: Photo) -> None:
        pixels, cells = self.pixels, self.pixels.cells
        self.original, (self.image, self.stuck, interpolant) = original, photo
        exact = not self.settings.interpolation.separated
        self.f = pixels.take(self.image) if exact else interpolant(pixels.points)
        self.grad_f = interpolant.gradient(pixels.points)
        self.grain = grain(self.image, pixels.region)
        self.most_noise = most_noise(self.image, pixels.indices)
        self.blank = self._blank_elements()
        #: assembled systems, which the next frame may use again
        self.systems: dict[bool, Any] = {}

        sums = np.empty((*cells.corners.shape, 4))
        arguments = pixels.local, pixels.linear.astype(np.float32), self.grad_f, self.weight, sums
        spread(sum_texture, cells.count, pixels.starts, *arguments)
        self.corner_texture = sums
        n, xx, _, yy = sums.sum(axis=1).T
        #: as `energy`, for each element
        self.element_energy = (xx + yy) / np.maximum(2 * n, 1e-30)
        # Within an element a perspective view is as good as affine, and a gradient that is a
        # little off only changes how pixels are weighted.
        self.turn_gradient(np.swapaxes(pixels.jacobians, 1, 2), self.grad_f)
        total = sums[pixels.joined].sum(axis=(0, 1))
        mean = total[[[1, 2], [2, 3]]] / total[0]
        #: the mean square of one component of the gradient by pixels
        self.energy = float(np.trace(mean) / 2)
        mean = (mean + 0.05 * self.energy * np.eye(2)) / 1.05 if self.energy else np.eye(2)
        middle = pixels.jacobians[pixels.counts > 0].mean(axis=0)
        self.metric = middle.T @ mean @ middle

    def _blank_elements(self) -> np.ndarray:
        """Elements on a gap in the speckle that is too wide for the mesh, or smoothing, to span."""
        pixels, smoothing = self.pixels, self.settings.smoothing
        spanned = 0.6 * smoothing if isinstance(smoothing, float) else 0
        width = max(6 * self.grain, np.sqrt(np.median(pixels.areas)), spanned)
        parts = blank_parts(self.image, pixels.region, self.grain, width)
        if parts is None:
            return np.zeros(pixels.cells.count, bool)
        return pixels.element_sum(pixels.take(parts)) > 0.15 * pixels.counts

    def turn_gradient(self, matrices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """`grad_f`, multiplied by one matrix per element."""
        out = np.empty_like(self.grad_f) if out is None else out
        arguments = self.pixels.starts, np.ascontiguousarray(matrices), self.grad_f, out
        spread(transform, len(matrices), *arguments)
        return out

    @cached_property
    def first_guess(self) -> FirstGuess:
        """Prepared only if a frame needs it."""
        return FirstGuess(self.image, self.pixels, self.grain)

    def _check_element_size(self) -> None:
        pixels = self.pixels
        sizes = np.sqrt(pixels.areas[pixels.counts > 0] * (1 + pixels.cells.simplex))
        sizes *= np.sqrt(len(pixels.nodes) / len(pixels.shapes.locations))
        least = max(3 * self.grain, 5)
        if not self.settings.smoothing and np.mean(sizes < least) > 0.1:
            logger.warning(
                "Many elements are too small for this speckle (spots of about %.0f px, nodes %.1f "
                "px apart), so results will be noisy or missing. Add smoothing=%.0f (--smoothing), "
                "or use elements of %.0f px or more.",
                2 * self.grain,
                np.percentile(sizes, 10),
                5 * np.ceil(least),
                np.ceil(1.5 * least),
            )

    def _check_placement(self) -> None:
        pixels = self.pixels
        nodes = pixels.nodes[np.unique(pixels.cells.corners[pixels.joined])]
        if not len(nodes):
            raise InputError("The basis has no elements; check its `elements`.")
        (left, top), (right, bottom) = nodes.min(axis=0), nodes.max(axis=0)
        where = (
            f"it lands on columns {left:.6g} to {right:.6g} and rows {top:.6g} to {bottom:.6g} of "
            f"an image of {pixels.shape[1]} x {pixels.shape[0]} pixels"
        )
        cure = "Give the camera that maps this mesh's units to pixels, or check the one given."
        counts, areas = pixels.counts[pixels.joined], pixels.areas[pixels.joined]
        if areas.sum() < 50:
            raise InputError(f"The mesh covers next to no pixels: {where}. {cure}")
        if counts.sum() < 50 or not (counts >= areas / 2).any():
            if self.mask is not None and len(
                PixelQuadrature(pixels.basis, pixels.shape, pixels.camera)
            ) > len(pixels):
                raise InputError(
                    "The mask hides the whole mesh. Make the pixels to use white (True)."
                )
            raise InputError(f"The mesh is off the image: {where}. {cure}")
        if areas.sum() < 5 * len(nodes) and not self.settings.smoothing:
            raise InputError(
                f"The mesh has almost as many unknowns as pixels: {where}. {cure} "
                "If it really is that fine, coarsen it or add smoothing."
            )
        if min(left, top) < -1 or right > pixels.shape[1] or bottom > pixels.shape[0]:
            logger.warning("Part of the mesh is off the image and will not be measured: %s.", where)
