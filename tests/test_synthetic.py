import numpy as np
import pytest
import skfem
from helpers import affine, pixel_mesh, vector

from skfem_cdic import metrics, synthetic


def test_a_whole_pixel_shift_and_a_half_turn_are_exact():
    f, g = synthetic.pair((40, 50), lambda x: [3.0, -2.0], bits=None)
    assert g[:-2, 3:] == pytest.approx(f[2:, :-3])
    turned = synthetic.photograph((40, 50), lambda x: [[49], [39]] - 2 * x, bits=None)
    assert turned == pytest.approx(f[::-1, ::-1])


def test_the_displacement_is_lagrangian():
    speckle = synthetic.Speckle()
    g = synthetic.photograph((30, 60), lambda x: [0.004 * x[0] ** 2, 0], speckle=speckle, bits=None)
    start = (np.sqrt(1 + 0.016 * np.arange(60)) - 1) / 0.008
    assert g[7] == pytest.approx(255 * speckle([start, 0 * start + 7]), abs=1e-4)


def test_an_fe_field_deforms_like_its_formula():
    mesh = pixel_mesh()
    field = synthetic.fe_displacement(skfem.Basis(mesh, vector(mesh)), affine(mesh.p).T.ravel())
    ours, exact = (synthetic.photograph((60, 70), u, bits=None) for u in (field, affine))
    assert ours == pytest.approx(exact, abs=1e-4)


def test_depth_contrast_and_noise():
    assert synthetic.photograph((50, 50), bits=12).max() == round(0.9 * 4095)
    clean = synthetic.photograph((300, 300), speckle=synthetic.Speckle(contrast=0.4), bits=None)
    assert 0.3 * 255 < clean.min() < clean.max() <= 0.7 * 255
    clean, noisy = (synthetic.photograph((300, 300), noise=n, bits=None) for n in (0, 3))
    for level in (60, 200):
        assert (noisy - clean)[abs(clean - level) < 15].std() == pytest.approx(
            3 * (level / 127.5) ** 0.5, rel=0.05
        )


def test_errors():
    assert metrics.rmse([1, 2, 6], [1, 2, 3]) == pytest.approx(3**0.5)
    assert metrics.relative_l2([3, 5], [3, 4], weights=np.array([0, 1])) == 0.25
    assert np.isnan(metrics.rmse([1, np.nan], 1))


def test_star_metrics_of_a_known_filter():
    def filtered(x):
        return synthetic.star(x) * np.exp(-((15 / synthetic.star_period(x[0])) ** 2))

    def noisy(x):
        return filtered(x) + 0.01 * (-1.0) ** x[0]

    result = metrics.star_metrics(noisy, clean=filtered)
    assert result == pytest.approx((15 / np.sqrt(-np.log(0.9)), 0.01, 0.462), rel=0.01)
    assert metrics.star_metrics(noisy, noise_floor=lambda x: 2 * (noisy(x) - filtered(x)))[
        1
    ] == pytest.approx(0.02)
    assert np.isnan(metrics.spatial_resolution(np.arange(10, 150), np.full(140, 0.8)))
