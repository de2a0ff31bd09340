"""Rough matches for a subset: near a prediction, or anywhere, turned and stretched."""

from functools import cache, cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...support.threads import each
from .subset_kernel import RADIUS

_REACH = 6  # of the search near a prediction
_NEARER = 0.03  # correlation that a pixel of distance costs, to choose among a pattern's repeats
_SPOT = 6  # the radius of the disc that describes a keypoint
_DISC = np.argwhere(np.hypot(*np.ogrid[-_SPOT : _SPOT + 1, -_SPOT : _SPOT + 1]) <= _SPOT) - _SPOT
CANDIDATES = 12


def _normalised(rows: np.ndarray) -> np.ndarray:
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)


def _bilinear(image: np.ndarray, xy: np.ndarray) -> np.ndarray:
    """`image` at (n, 2, m) points."""
    return ndimage.map_coordinates(image, [xy[:, 1], xy[:, 0]], order=1, mode="nearest")


def nearby(
    f: np.ndarray, inside: np.ndarray, g: np.ndarray, centres: np.ndarray, warps: np.ndarray
) -> np.ndarray:
    """`warps`, each moved by the whole-pixel shift of its subset that correlates best."""
    side, wide = 2 * RADIUS + 1, np.arange(-RADIUS - _REACH, RADIUS + _REACH + 1)
    grid = np.stack([*np.meshgrid(wide, wide), np.ones((len(wide),) * 2)]).reshape(3, -1)
    span = np.arange(-RADIUS, RADIUS + 1)
    rows = (centres[:, 1, None, None] + span[:, None]).clip(0, f.shape[0] - 1)
    columns = (centres[:, 0, None, None] + span).clip(0, f.shape[1] - 1)
    used = inside[rows, columns].astype(np.float32)
    count = np.maximum(used.sum(axis=(1, 2), keepdims=True), 1)
    subset = f[rows, columns] * used
    subset -= used * subset.sum(axis=(1, 2), keepdims=True) / count
    area = _bilinear(g, warps @ grid).reshape(-1, len(wide), len(wide))
    area -= area.mean(axis=(1, 2), keepdims=True)

    def slid(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.einsum(
            "nijkl,nkl->nij", sliding_window_view(values, (side, side), (1, 2)), weights
        )

    variance = slid(area**2, used) - slid(area, used) ** 2 / count
    variance *= (subset**2).sum(axis=(1, 2), keepdims=True)
    score = slid(area, subset) / np.sqrt(np.maximum(variance, 1e-20))
    score -= _NEARER * np.hypot(*np.ogrid[-_REACH : _REACH + 1, -_REACH : _REACH + 1])
    dy, dx = np.divmod(score.reshape(len(score), -1).argmax(axis=1), 2 * _REACH + 1)
    moved = warps.copy()
    moved[:, :, 2] += (
        warps[:, :, 0] * (dx - _REACH)[:, None] + warps[:, :, 1] * (dy - _REACH)[:, None]
    )
    return moved


@cache
def distortions(stage: int) -> np.ndarray:
    """Deformation gradients to try: none (0), all rotations (1), and those with stretch (2).

    Neighbours differ by about a pixel at the rim of a keypoint's disc.
    """

    def turn(angle: float) -> np.ndarray:
        return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    turns = [turn(angle) for angle in np.arange(24 if stage else 1) * np.pi / 12]
    stretches = [np.eye(2)]
    if stage == 2:
        shears = [(0.0, 0.0)] + [
            (0.16 * k, np.pi * n / (6 * k)) for k in (1, 2) for n in range(6 * k)
        ]
        stretches = [
            np.exp(size) * turn(angle) @ np.diag(np.exp([shear, -shear])) @ turn(-angle)
            for size in 0.18 * np.arange(-2, 3)
            for shear, angle in shears
        ]
    return np.array([rotation @ stretch for rotation in turns for stretch in stretches])


class Keypoints:
    """The brightest and darkest spots of an image, which stay so however it is deformed."""

    def __init__(self, image: np.ndarray) -> None:
        self.image = image
        self.contrast = ndimage.gaussian_filter(image, 0.8) - ndimage.uniform_filter(image, 9)

    @cached_property
    def _described(self) -> dict[bool, tuple[np.ndarray, np.ndarray]]:
        """Positions (n, 2) and descriptors, for bright spots and for dark ones."""
        inner = (slice(_SPOT, -_SPOT),) * 2
        offsets = _DISC[:, 0] + _DISC[:, 1] * self.image.shape[1]

        def describe(bright: bool) -> tuple[np.ndarray, np.ndarray]:
            height = self.contrast if bright else -self.contrast
            peaks = (height == ndimage.maximum_filter(height, 3)) & (height > 1e-6 * height.max())
            xy = np.argwhere(peaks[inner])[:, ::-1] + _SPOT
            flat = xy[:, 0] + xy[:, 1] * self.image.shape[1]
            return xy, _normalised(self.image.ravel()[flat[:, None] + offsets])

        return dict(zip((True, False), each(describe, (True, False)), strict=True))

    def find(self, source: "Keypoints", centre: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """The likeliest warps, (n, 2, 3), for the subset of `source` at `centre`."""
        low = np.maximum(centre - 3, 0)
        window = source.contrast[low[1] : centre[1] + 4, low[0] : centre[0] + 4]
        row, column = np.unravel_index(np.abs(window).argmax(), window.shape)
        spot = low + np.array([column, row])
        places, descriptors = self._described[bool(window[row, column] > 0)]
        if not len(places):
            return np.empty((0, 2, 3))
        looks = _normalised(
            _bilinear(source.image, np.linalg.inv(gradients) @ _DISC.T + spot[:, None])
        )
        step = max(256, 1_000_000 // len(looks))
        score = np.concatenate(
            each(
                lambda k: (looks @ descriptors[k : k + step].T).max(axis=0),
                range(0, len(places), step),
            )
        )
        best = np.argsort(-score)[:CANDIDATES]
        chosen = gradients[(looks @ descriptors[best].T).argmax(axis=0)]
        moved = places[best] + chosen @ (centre - spot)
        return np.concatenate([chosen, moved[:, :, None]], axis=2)
