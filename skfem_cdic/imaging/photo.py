"""A reference image, and the treatment that makes it and the deformed images fit to compare."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..support.errors import InputError
from .defects import filled, mended, stuck_pixels
from .mosaic import blended, evened, is_mosaic
from .texture import fine_scale

_LARGEST = 1e15  # sums of its square still fit in single precision


class Treatment(NamedTuple):
    """What is done to every image of a series. The reference decides."""

    mosaic: bool = False
    #: the standard deviation in pixels of a blur that is subtracted, to bring out fine texture
    high_pass: float | None = None
    #: whether a mosaic's colours show different patterns, so that they must be mixed
    coloured: bool = False

    def __call__(self, image: np.ndarray, stuck: np.ndarray) -> np.ndarray:
        """`image` must be finite."""
        image = mended(evened(image) if self.mosaic else image, stuck)
        image = blended(blended(image)) if self.coloured else image
        return image - ndimage.gaussian_filter(image, self.high_pass) if self.high_pass else image


class Photo(NamedTuple):
    """Grey levels as they came from the camera, and as they are compared."""

    original: np.ndarray
    image: np.ndarray
    #: flat indices of the sensor's hot and dead pixels
    stuck: np.ndarray
    treatment: Treatment
    #: the blur in pixels that makes another image as soft as this one
    softening: float = 0.0

    @classmethod
    def of(
        cls, original: np.ndarray, region: np.ndarray | None, treatment: Treatment | None = None
    ) -> "Photo":
        """Choose the treatment that suits the `region`, unless one is given."""
        image = filled(original)
        if max(image.max(), -image.min()) > _LARGEST:
            raise InputError(
                "The reference's grey levels are too large to compute with. Rescale them."
            )
        mosaic = is_mosaic(image) if treatment is None else treatment.mosaic
        image = evened(image) if mosaic else image
        stuck = stuck_pixels(image)
        treatment = treatment or Treatment(
            mosaic, fine_scale(image, region), mosaic and is_mosaic(image)
        )
        return cls(
            original.copy(), treatment._replace(mosaic=False)(image, stuck), stuck, treatment
        )

    def alike(self, other: np.ndarray) -> np.ndarray:
        """Another image from the same camera, treated as this one was."""
        image = self.treatment(filled(other), self.stuck)
        return ndimage.gaussian_filter(image, self.softening) if self.softening else image
