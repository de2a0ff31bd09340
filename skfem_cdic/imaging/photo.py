"""A reference image, and the treatment that makes it and the deformed images fit to compare."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .defects import filled, mended, stuck_pixels
from .mosaic import evened, is_mosaic
from .texture import fine_scale


class Treatment(NamedTuple):
    """What is done to every image of a series. The reference decides."""

    mosaic: bool = False
    #: the standard deviation in pixels of a blur that is subtracted, to bring out fine texture
    high_pass: float | None = None

    def __call__(self, image: np.ndarray, stuck: np.ndarray) -> np.ndarray:
        """`image` must be finite."""
        image = mended(evened(image) if self.mosaic else image, stuck)
        return image - ndimage.gaussian_filter(image, self.high_pass) if self.high_pass else image


class Photo(NamedTuple):
    """Grey levels as they came from the camera, and as they are compared."""

    original: np.ndarray
    image: np.ndarray
    #: flat indices of the sensor's hot and dead pixels
    stuck: np.ndarray
    treatment: Treatment

    @classmethod
    def of(
        cls, original: np.ndarray, region: np.ndarray | None, treatment: Treatment | None = None
    ) -> "Photo":
        """Choose the treatment that suits the `region`, unless one is given."""
        image = filled(original)
        mosaic = is_mosaic(image) if treatment is None else treatment.mosaic
        image = evened(image) if mosaic else image
        stuck = stuck_pixels(image)
        treatment = treatment or Treatment(mosaic, fine_scale(image, region))
        return cls(
            original.copy(), treatment._replace(mosaic=False)(image, stuck), stuck, treatment
        )

    def alike(self, other: np.ndarray) -> np.ndarray:
        """Another image from the same camera, treated as this one was."""
        return self.treatment(filled(other), self.stuck)
