import numpy as np
import pytest
import skfem
from scipy import ndimage

import skfem_cdic as cdic
from skfem_cdic import ConvolutionInterpolation, SplineInterpolation
from skfem_cdic.imaging.texture import speckle_radius

IMAGE = np.random.default_rng(0).uniform(0, 255, (50, 60))
POINTS = np.random.default_rng(1).uniform(18, 32, (2, 200)).astype("f4").astype(float)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_splines_are_scipys(order):
    def scipys(x):
        return ndimage.map_coordinates(IMAGE, x[::-1], order=order)

    ours = SplineInterpolation(order)(IMAGE)
    assert ours(POINTS) == pytest.approx(scipys(POINTS), abs=0.01)
    slopes = [
        (scipys(POINTS + h) - scipys(POINTS - h)) / 2e-5 for h in 1e-5 * np.eye(2)[:, :, None]
    ]
    assert ours.gradient(POINTS) == pytest.approx(np.array(slopes), abs=0.02)


@pytest.mark.parametrize("psa", [(2, 2, 8), (1, 1, 3), (3, 3, 6)])
def test_convolution_interpolation_is_the_basis_on_the_pixel_grid(psa):
    mesh = skfem.MeshQuad.init_tensor(np.arange(10.0, 41), np.arange(10.0, 41))
    shapes = cdic.ConvolutionBasis(mesh, mesh.elem(), *psa).shapes
    levels = IMAGE[mesh.p[1].astype(int), mesh.p[0].astype(int)]
    exact = shapes.evaluate(levels[:, None], *shapes.locator.find(POINTS))[:, :, 0].T
    ours = ConvolutionInterpolation(*psa)(IMAGE)
    assert ours(POINTS) == pytest.approx(exact[0], abs=0.02)
    assert ours.gradient(POINTS) == pytest.approx(exact[1:], abs=0.1)


@pytest.mark.parametrize(
    "scheme", [SplineInterpolation(4, modes=7), ConvolutionInterpolation(modes=7)]
)
def test_separation_of_variables_is_a_sum_of_one_dimensional_products(scheme):
    def along(values, x):
        if isinstance(scheme, SplineInterpolation):
            return ndimage.map_coordinates(values, [x], order=4)
        line = skfem.MeshLine(np.arange(len(values), dtype=float))
        return cdic.ConvolutionBasis(line, line.elem()).probes(x[None]) @ values

    left, strengths, right = np.linalg.svd(IMAGE)
    modes = [
        strengths[m] * along(left[:, m], POINTS[1]) * along(right[m], POINTS[0]) for m in range(7)
    ]
    assert scheme(IMAGE)(POINTS) == pytest.approx(sum(modes), abs=0.02)


def test_a_tolerance_chooses_the_modes():
    pixels = np.mgrid[:50, :60][::-1].reshape(2, -1)
    missed = SplineInterpolation(tolerance=0.3)(IMAGE)(pixels) - IMAGE.ravel()
    assert 0.26 < missed.std() / IMAGE.std() <= 0.3


def test_points_off_the_image_are_safe():
    far = [[-1e9, 1e9, np.nan], [-5, 1e9, np.nan]]
    assert SplineInterpolation()(IMAGE)(far) == pytest.approx(
        IMAGE[[0, -1, 0], [0, -1, 0]], abs=0.1
    )


@pytest.mark.parametrize(
    "bad", [{"order": 9}, {"modes": 0}, {"tolerance": 2}, {"modes": 3, "tolerance": 0.1}]
)
def test_impossible_schemes(bad):
    with pytest.raises(cdic.InputError):
        SplineInterpolation(**bad)


@pytest.mark.parametrize("sigma", [1.0, 3.0])
def test_speckle_radius_is_the_half_correlation_length_whatever_the_lighting(sigma):
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(400, 400)), sigma)
    lit = image / image.std() + np.linspace(0, 8, 400)
    assert speckle_radius(lit) == pytest.approx(2 * sigma * np.log(2) ** 0.5, rel=0.1)
