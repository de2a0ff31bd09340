"""Stated uncertainty against the scatter of repeated tests."""

import numpy as np
import pytest
from helpers import CAMERA, SHAPE, loaded, photos, pixel_mesh

import skfem_cdic as cdic
from skfem_cdic import forms, synthetic


def repeats(count, noise, speckle):
    clean = synthetic.pair(SHAPE, loaded(1), camera=CAMERA, bits=None, speckle=speckle)
    random = np.random.default_rng(0)
    for _ in range(count):
        yield [image + noise * np.sqrt(image / 128) * random.normal(size=SHAPE) for image in clean]


@pytest.mark.parametrize(
    ("size", "noise", "contrast", "options"),
    [
        (1.6, 2, 0.8, {}),
        (0.8, 3, 0.8, {"smoothing": 40}),
        (2.0, 4, 0.4, {}),
        (1.6, 3, 0.8, {"weighting": "noise"}),
    ],
)
def test_it_matches_the_scatter(size, noise, contrast, options):
    mesh, speckle = cdic.rectangle_mesh(0, 0, 16, 12, size), synthetic.Speckle(contrast=contrast)
    fields = [
        cdic.correlate(*pair, mesh, camera=CAMERA, **options)
        for pair in repeats(40, noise, speckle)
    ]
    first, x = fields[0], np.mgrid[1:15:0.7, 1:11:0.7]
    stated = first.uncertainty, first.strain_uncertainty(), first.displacement_uncertainty(x)
    samples = [
        [f.u for f in fields],
        [f.strain() for f in fields],
        [f.displacement(x) for f in fields],
    ]
    for ours, values in zip(stated, samples, strict=True):
        assert np.median(ours / np.std(values, axis=0, ddof=1)) == pytest.approx(1, abs=0.1)


def test_given_noise_gives_two_sigma_squared_over_K():
    f, g = photos()
    field = cdic.correlate(f, g, pixel_mesh(), noise=0.5)
    assert "_draws" not in vars(field)
    pixels = forms.PixelQuadrature(field.basis, SHAPE)
    K = forms.K.assemble(pixels, grad_f=cdic.SplineInterpolation()(f).gradient(pixels.points))
    assert field.uncertainty == pytest.approx(
        0.5 * np.sqrt(2 * np.diag(np.linalg.inv(K.toarray()))), rel=0.2
    )


def test_noise_from_the_residual_and_from_stills():
    f, g = photos(noise=3.0)
    true = np.sqrt(9 * f.mean() / 127.5 + 1 / 12)
    stills = [synthetic.photograph(SHAPE, noise=6, seed=k) for k in range(3)]
    assert cdic.correlate(f, g, pixel_mesh()).noise == pytest.approx(true, rel=0.05)
    assert cdic.correlate(f, g, pixel_mesh(), noise=stills).noise == pytest.approx(
        2 * true, rel=0.05
    )
    with pytest.raises(cdic.InputError, match="two or more"):
        cdic.correlate(f, g, pixel_mesh(), noise=stills[:1])
