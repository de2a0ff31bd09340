"""Which nodes the speckle pins down, and which are in sight."""

from collections.abc import Sequence

import numpy as np

from ...support.small_matrices import smallest_eigenvalue
from ..quadrature.pooling import pool
from ..reference import Reference
from ..view import View
from .agreement import Agreement

_WORST_SCATTER = 0.3  # pixels; a node that noise moves more than this is not measured
_FILTER_AREA = 0.4  # of the squared wavelength: what a penalty averages over
_GRADIENT_NOISE = 2.0  # the variance of a spline's slope through white noise of variance one
_MOST_NOISE = 0.8  # share of the gradient energy; images that match have some signal
_STRIPES = 1e-4  # share of a node's texture that round-off leaves across a stripe
# By whether elements are simplices: how far linear functions understate the others' overlap,
# and an element's area over the integral of N^2.
_OVERLAP, _AREA_OVER_MASS = {False: 1.7, True: 2.0}, {False: 9, True: 6}
_OVERHANG = 2.0  # pixels by which a node may lie beyond the outermost pixel centre
_LEAST_UNMASKED = 0.35  # share of a node's weight: a straight edge through the node leaves half
_TOO_FEW = 50  # pixels round a node, from which that share cannot be told


def pinned(
    reference: Reference, views: Sequence[Agreement], matching: np.ndarray, wavelength: float
) -> np.ndarray:
    """One bool per node: whether the texture of the `matching` elements fixes every component.

    The scatter is judged in pixels, along the direction that the images together show worst.
    """
    sums = [_node_texture(view, matching & view.matching, wavelength) for view in views]
    # For each node, the matrix of summed gradient products: whole, and without the noise's share.
    both = sum(part @ products for part, products in zip(sums, reference.products, strict=True))
    size = reference.pixels.components
    whole, signal = np.moveaxis(np.reshape(both, (-1, 2, size, size)), 1, 0)
    strength = smallest_eigenvalue(signal) - _STRIPES * np.einsum("nii->n", whole)
    noise = np.mean([view.typical for view in views]) * smallest_eigenvalue(whole)
    overlap = _OVERLAP[reference.cells.simplex]
    return (strength > 0) & (noise < overlap * (_WORST_SCATTER * strength) ** 2)


def _node_texture(agreement: Agreement, used: np.ndarray, wavelength: float) -> np.ndarray:
    """(nodes, 2, [fx fx, fx fy, fy fy]) in one view: as it is, and less what noise adds."""
    pixels, texture = agreement.view.pixels, agreement.view.texture
    sums = texture.at_corners * (used * agreement.seen)[:, None, None]
    if wavelength:
        area = _FILTER_AREA * wavelength**2
        gain = np.maximum(area / pixels.areas, 1)[:, None, None]
        pooled = pool(pixels, sums.mean(axis=1), area)[:, None] * used[:, None, None]
        sums = np.where(gain > 1, gain * pooled, sums)
    sums = pixels.corner_sum(sums)
    count, energy = sums[:, :1], sums[:, 1::2].sum() / max(2 * sums[:, 0].sum(), 1e-30)
    variance = min(agreement.typical / 2, texture.most_noise)  # `typical` is that of two images
    noise = min(_GRADIENT_NOISE * variance, _MOST_NOISE * energy)
    return np.stack([sums[:, 1:], sums[:, 1:] - count * [noise, 0, noise]], axis=1)


def in_sight(view: View, u: np.ndarray, given: np.ndarray) -> np.ndarray:
    """One bool per node: whether it is in both images, and its `given` elements mostly unmasked."""
    pixels, cells = view.pixels, view.pixels.cells
    middle = (np.array(pixels.shape[::-1]) - 1) / 2
    both = np.maximum(np.abs(pixels.nodes - middle), np.abs(pixels.moved_nodes(u) - middle))
    inside = (both <= middle + _OVERHANG).all(axis=1)
    if view.mask is None:
        return inside
    whole = cells.incidence.T @ (pixels.areas * given)
    unmasked = pixels.corner_sum(view.texture.at_corners)[:, 0] * _AREA_OVER_MASS[cells.simplex]
    return inside & ((unmasked > _LEAST_UNMASKED * whole) | (whole < _TOO_FEW))
