import numpy as np
import pytest
import skfem
from helpers import photos, pixel_mesh, vector

import skfem_cdic as cdic
from skfem_cdic import metrics, synthetic
from skfem_cdic.forms import K, PixelQuadrature

NORMAL, ALONG = np.array([0.28, 0.96]), np.array([0.96, -0.28])


def band(x):
    return 0.6 * np.multiply.outer(ALONG, np.tanh(NORMAL @ (x - 350) / 9)) + 0.001 * x


def test_a_shear_band_gets_better_strain_from_a_sparser_matrix():
    pair, mesh = (
        synthetic.pair((700, 700), band, noise=1.0),
        cdic.rectangle_mesh(14, 14, 686, 686, 14),
    )
    x = np.mgrid[20:680:3.1, 20:680:3.1].reshape(2, -1)
    shear = (np.outer(ALONG, NORMAL) + np.outer(NORMAL, ALONG)) / 2
    exact = (
        np.multiply.outer(shear, 0.6 / 9 / np.cosh(NORMAL @ (x - 350) / 9) ** 2)
        + 0.001 * np.eye(2)[..., None]
    )
    uniform, adapted = (
        cdic.correlate(*pair, mesh, adaptive=adaptive) for adaptive in (False, True)
    )
    pixels = (PixelQuadrature(field.basis, (700, 700)) for field in (uniform, adapted))
    entries = [K.assemble(p, grad_f=np.ones((2, len(p)))).nnz for p in pixels]
    assert metrics.rmse(adapted.strain(x), exact) <= metrics.rmse(uniform.strain(x), exact)
    assert entries[1] < 0.75 * entries[0]
    distance = np.abs((adapted.basis.shapes.cells.centres - 350) @ NORMAL)
    assert (adapted.basis.s[distance < 10] > 1).all() and (
        adapted.basis.s[distance > 90] == 1
    ).all()


def test_only_convolution_elements_adapt():
    with pytest.raises(cdic.InputError, match="ConvolutionBasis"):
        cdic.correlate(*photos(), skfem.Basis(pixel_mesh(), vector(pixel_mesh())), adaptive=True)
