"""A reference image, made ready to be measured against."""

from typing import NamedTuple

import numpy as np

from .defects import filled, mended, stuck_pixels


class Photo(NamedTuple):
    """Grey levels as they came from the camera, and with their defects mended."""

    original: np.ndarray
    image: np.ndarray
    #: flat indices of the sensor's hot and dead pixels
    stuck: np.ndarray

    @classmethod
    def of(cls, original: np.ndarray) -> "Photo":
        """Find the defects in `original`."""
        image = filled(original)
        stuck = stuck_pixels(image)
        return cls(original.copy(), mended(image, stuck), stuck)

    def alike(self, other: np.ndarray) -> np.ndarray:
        """Another image from the same camera, treated as this one was."""
        return mended(filled(other), self.stuck)
