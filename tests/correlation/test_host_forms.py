"""scikit-fem's own assembly on pixels: users' forms, whole correlations, and penalties."""

import tracemalloc

import numpy as np
import pytest
import skfem
from helpers import SHAPE, grid, photos, pixel_mesh, vector
from skfem.helpers import ddot, dot, grad

import skfem_cdic as cdic
from skfem_cdic import InputError, forms, synthetic
from skfem_cdic.correlation.quadrature import pixels as quadrature
from skfem_cdic.forms import PixelQuadrature

MASS = skfem.BilinearForm(lambda u, v, w: dot(u, v))


@pytest.fixture(params=[skfem.MeshQuad, skfem.MeshTri])
def pixels(request, monkeypatch):
    """Unequal elements, some masked away, in several batches."""
    monkeypatch.setattr(quadrature, "_BATCH_BYTES", 3_000_000)
    mesh = grid(4, request.param, 0.25, 39).translated([0.5, 0.5])
    mask = np.indices((41, 41))[0] > 14
    return PixelQuadrature(cdic.ConvolutionBasis(mesh, vector(mesh), 2, 1), (41, 41), mask=mask)


def test_users_forms_are_sums_over_the_pixels(pixels):
    (x, y), nodes = pixels.points.astype(float), pixels.cells.points.T
    u, level = np.ravel([nodes[0] * nodes[1], nodes[0]], "F"), 1 + np.sin(x) ** 2
    assert 0 in pixels.counts and len(list(pixels.batches({}))) > 1
    assert u @ MASS.assemble(pixels) @ u == pytest.approx(np.sum((x * y) ** 2 + x**2))
    stiffness = skfem.asm(lambda u, v, w: ddot(grad(u), grad(v)) / w.level, pixels, level=level)
    assert u @ stiffness @ u == pytest.approx(np.sum((x**2 + y**2 + 1) / level))
    load = skfem.LinearForm(lambda v, w: w.k * dot(v, w.pull))
    assert u @ load.assemble(pixels, k=2, pull=np.array([y, x])) == pytest.approx(
        2 * np.sum(x * y * y + x * x)
    )
    functional = skfem.Functional(lambda w: w.u[0] * w.x[1])
    assert skfem.asm(functional, pixels, u=u) == pytest.approx(np.sum(x * y * y))
    assert functional.elemental(pixels, u=u) == pytest.approx(pixels.element_sum(x * y * y))
    with pytest.raises(InputError, match="pixel data"):
        load.assemble(pixels, k=2, pull=np.zeros((2, 5)))


def test_memory_does_not_grow_with_the_pixels():
    def peak(side):
        mesh = cdic.rectangle_mesh(0, 0, side, side, 50)
        pixels = PixelQuadrature(skfem.Basis(mesh, vector(mesh)), (side, side))
        tracemalloc.start()
        assert MASS.assemble(pixels).sum() == pytest.approx(2 * side**2)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(1400) < 1.2 * peak(800) < 400e6


def test_a_whole_correlation_through_the_written_formulas(monkeypatch):
    mesh = grid(3, jitter=0.2, size=75).translated([40, 30])
    basis, calls = cdic.ConvolutionBasis(mesh, vector(mesh), 2, 1), []
    compiled = cdic.correlate(*photos(), basis)
    for form, kind in ((forms.K, skfem.BilinearForm), (forms.Q, skfem.LinearForm)):

        def written(pixels, stock=kind(form.form), **fields):  # noqa: B008
            calls.append(type(stock))
            return stock.assemble(pixels, **fields)

        monkeypatch.setattr(form, "assemble", written)
    field = cdic.correlate(*photos(), basis)
    assert calls.count(skfem.BilinearForm) == 1
    assert calls.count(skfem.LinearForm) == field.iterations == compiled.iterations
    assert field.valid.all() and field.u == pytest.approx(compiled.u, abs=1e-5)


def membrane(length):
    return skfem.BilinearForm(
        lambda u, v, w: w.image_stiffness * (length / 2 / np.pi) ** 2 * ddot(grad(u), grad(v))
    )


@pytest.mark.parametrize(("scale", "smoothing", "kept"), [(1, None, 1 / 2), (10, 60, 1 / 3)])
def test_a_users_penalty_filters_as_its_formula_says(scale, smoothing, kept):
    def wave(x):
        return np.array([0.2 / scale * np.sin(2 * np.pi * scale * x[1] / 60), 0 * x[0]])

    camera = cdic.Camera(np.diag([scale, scale, 1]))
    pair = synthetic.pair((200, 120), wave, camera=camera, speckle=synthetic.Speckle(3))
    mesh = cdic.rectangle_mesh(10, 10, 110, 190, 10).scaled(1 / scale)
    basis = cdic.ConvolutionBasis(mesh, vector(mesh), 2, 1, intorder=5)
    options = {"camera": camera, "smoothing": smoothing, "penalties": [membrane(60 / scale)]}
    field = cdic.correlate(*pair, basis, **options)
    x = np.mgrid[20:100:3, 40:160:3].reshape(2, -1) / scale
    assert field.converged and field.smoothing == smoothing
    gain = (field.displacement(x) * wave(x)).sum() / (wave(x) ** 2).sum()
    assert gain == pytest.approx(kept, abs=0.04)
    assert cdic.compare(field, wave).displacement_difference(x).std() < 0.02 * 0.2 / scale


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (lambda u, v, w: dot(u, v), "BilinearForm"),
        (skfem.BilinearForm(lambda u, v, w: u[0] * v[1]), "symmetric"),
        (skfem.BilinearForm(lambda u, v, w: -9 * w.image_stiffness * dot(u, v)), "sign"),
    ],
)
def test_unusable_penalties(form, message):
    basis = skfem.Basis(pixel_mesh(), vector(pixel_mesh()))
    with pytest.raises(InputError, match=message):
        cdic.correlate(*photos(), basis, penalties=[form])


def test_a_form_is_not_silently_left_out_of_a_folder(tmp_path):
    with pytest.raises(InputError, match="correlate_series"):
        cdic.run_series(None, [np.eye(*SHAPE)] * 2, pixel_mesh(), tmp_path, penalties=[MASS])
    assert not list(tmp_path.iterdir())
