"""Hard photos with a known answer: hard-edged paint, seen through a lens and a noisy sensor."""

from functools import cache

import numpy as np
from scipy import ndimage

FINE, TILE = 2, 360


@cache
def paint(seed, radius=2.0, cover=0.6, dark=35, light=215):
    """Round dots, as a function of the material point (X, Y)."""
    centres = np.random.default_rng(seed).random((FINE * TILE,) * 2)
    centres = centres < cover / (np.pi * (FINE * radius) ** 2)
    dots = ndimage.distance_transform_edt(~centres) <= FINE * radius
    return sampler(light - (light - dark) * ndimage.gaussian_filter(1.0 * dots, 0.7))


@cache
def mottle(seed, width):
    """Smooth noise of unit variance."""
    white = np.random.default_rng(seed).standard_normal((FINE * TILE,) * 2)
    smooth = ndimage.gaussian_filter(white, FINE * width, mode="wrap")
    return sampler(smooth / smooth.std())


def sampler(levels):
    return lambda X, Y: ndimage.map_coordinates(
        levels, FINE * np.array([Y, X]), order=1, mode="grid-wrap"
    )


def shoot(scene, shape, seed, blur=0.55, noise=1.8):
    """An 8-bit photo of `scene(x, y)`."""
    y, x = np.indices(FINE * np.array(shape)) / FINE - 0.25
    fine = ndimage.gaussian_filter(1.0 * scene(x, y), FINE * blur)
    levels = fine.reshape(shape[0], FINE, shape[1], FINE).mean(axis=(1, 3))
    levels += noise * np.random.default_rng(seed).standard_normal(shape)
    return levels.round().clip(0, 255).astype("u1")


def pair(scene, shape, **options):
    """Photos of `scene(x, y, load)`, at loads of 0 and 1."""
    return [shoot(lambda x, y, k=k: scene(x, y, k), shape, k, **options) for k in (0, 1)]


def dot_grid(pitch, flaws):
    """Dots in rows and columns, whose radii scatter by the share `flaws`."""
    radii = 0.28 * pitch * (1 + flaws * np.random.default_rng(1).standard_normal((50, 50)))

    def levels(X, Y):
        radius = radii[(X // pitch).astype(int), (Y // pitch).astype(int)]
        return 125 + 90 * np.tanh(np.hypot(X % pitch - pitch / 2, Y % pitch - pitch / 2) - radius)

    return levels


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))
