"""`correlate` on photos with a known answer."""

import logging

import numpy as np
import pytest
import skfem
from helpers import GRADIENT, SHAPE, affine, error, grid, photos, pixel_mesh, slit, vector, wavy
from scipy import linalg

import skfem_cdic as cdic
from skfem_cdic import InputError, forms, synthetic
from skfem_cdic.correlation.guess.first_guess import Search


@pytest.mark.parametrize(
    ("kind", "element"),
    [
        (skfem.MeshQuad, None),
        (skfem.MeshTri, None),
        (skfem.MeshQuad, skfem.ElementQuad1()),
        (skfem.MeshQuad, skfem.ElementQuadS2()),
        (skfem.MeshTri, skfem.ElementTriP1()),
        (skfem.MeshTri, skfem.ElementTriP2()),
    ],
)
def test_any_basis_measures_a_uniform_strain(kind, element):
    mesh = grid(4, kind, 0.2, 120).translated([30, 20])
    basis = mesh if element is None else skfem.Basis(mesh, skfem.ElementVector(element))
    field = cdic.correlate(*photos(affine, 0.0), basis)
    x = np.random.default_rng(0).uniform(40, 130, (2, 50))
    assert field.converged and field.valid.all()
    assert field.u == pytest.approx(affine(field.basis.doflocs[:, ::2]).T.ravel(), abs=0.02)
    assert field.displacement(x) == pytest.approx(affine(x), abs=0.005)
    assert np.abs(field.gradient(x).T - GRADIENT.T).max() < 8e-4
    assert field.residual < 0.5
    assert np.isnan(field.strain([[0, np.nan], [0, 50]])).all()


@pytest.mark.parametrize(
    "matrix",
    [
        [[0, -1e4, 180], [-1e4, 0, 140], [0, 0, 1]],
        [[1e4, 1e3, 25], [-5e2, 8e3, 30], [0, 0, 1]],
        [[1.2e4, 0, 30], [9e2, -1e4, 135], [12, -6, 1]],
    ],
)
def test_results_are_in_the_meshs_units_and_axes(matrix):
    def moved(x):
        return GRADIENT @ x + [[4e-4], [-2e-4]]

    camera, mesh = cdic.Camera(matrix), grid(5, size=0.011)
    field = cdic.correlate(*synthetic.pair(SHAPE, moved, camera=camera), mesh, camera=camera)
    assert error(field, moved).max() < 2e-6
    assert np.median(field.strain(), axis=2) == pytest.approx((GRADIENT + GRADIENT.T) / 2, abs=2e-4)


def test_strain_measures():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    stretch, centre = np.array([[1.2, 0.1], [0.1, 0.9]]), np.array([[100], [80]])
    F = turn @ stretch
    pair = synthetic.pair(SHAPE, lambda x: (F - np.eye(2)) @ (x - centre))
    field = cdic.correlate(*pair, cdic.rectangle_mesh(60, 40, 140, 120, 20))
    exact = {
        "small": (F + F.T) / 2 - np.eye(2),
        "green-lagrange": (F.T @ F - np.eye(2)) / 2,
        "hencky": linalg.logm(stretch),
    }
    for measure, tensor in exact.items():
        assert field.strain(centre, measure)[..., 0] == pytest.approx(tensor, abs=3e-4)
    values = np.linalg.eigvalsh(exact["hencky"])[::-1]
    assert field.principal_strain(centre, "hencky")[:, 0] == pytest.approx(values, abs=3e-4)
    equivalent = np.sqrt(2 / 3 * ((values**2).sum() + values.sum() ** 2))
    assert field.von_mises_strain(centre, "hencky") == pytest.approx(equivalent, abs=5e-4)
    with pytest.raises(InputError, match="hencky"):
        field.strain(centre, "true")


def test_the_single_step_is_the_papers_linear_solve(caplog):
    f, g = synthetic.pair(SHAPE, lambda x: 0.1 * wavy(x))
    field = cdic.correlate(f, g, pixel_mesh(), single_step=True, lighting="none")
    pixels = forms.PixelQuadrature(field.basis, SHAPE)
    grad_f = cdic.SplineInterpolation()(f).gradient(pixels.points)
    load = forms.Q.assemble(pixels, f=pixels.take(f), g=pixels.take(g), grad_f=grad_f)
    assert field.iterations == 1 and field.converged
    assert field.u == pytest.approx(
        skfem.solve(forms.K.assemble(pixels, grad_f=grad_f), -load), abs=2e-4
    )
    assert not cdic.correlate(*photos(), pixel_mesh(), single_step=True).converged
    assert "too large for a single" in caplog.text


def test_an_unconverged_solve_says_so(caplog):
    field = cdic.correlate(*photos(), pixel_mesh(), max_iterations=1)
    assert not field.converged
    assert "did not converge" in caplog.text


def test_an_image_against_itself_is_zero():
    field = cdic.correlate(photos()[0], photos()[0], pixel_mesh())
    assert field.converged
    assert np.abs(field.u).max() < 1e-5


@pytest.mark.parametrize(
    "options", [{"interpolation": "cfe"}, {"weighting": "noise"}, {"lighting": "global"}]
)
def test_options_keep_the_answer(options):
    assert error(cdic.correlate(*photos(), pixel_mesh(), **options), wavy).mean() < 0.015


def test_depth_and_uneven_lighting_do_not_matter():
    f, g = photos()
    y, x = np.mgrid[: SHAPE[0], : SHAPE[1]]
    lit = 257.0 * (g * (0.5 + 0.5 * np.exp(-((x - 50) ** 2 + y**2) / 2e4)) + 0.15 * x)
    plain = cdic.correlate(f, g, pixel_mesh())
    assert np.std(cdic.correlate(f, lit, pixel_mesh()).u - plain.u) < np.mean(error(plain, wavy))
    assert (
        not cdic.correlate(f, lit / 257, pixel_mesh(), lighting="global").residual
        < 3 * plain.residual
    )


def test_a_high_pedestal_does_not_matter():
    f, g = photos()
    raised = cdic.correlate(f + 40_000.0, g + 50_000.0, pixel_mesh())
    assert raised.u == pytest.approx(cdic.correlate(f, g, pixel_mesh()).u, abs=2e-3)


def test_bubble_functions_measure_but_cannot_be_smoothed():
    basis = skfem.Basis(pixel_mesh(30).to_meshtri(), skfem.ElementVector(skfem.ElementTriMini()))
    assert error(cdic.correlate(*photos(), basis), wavy).mean() < 0.03
    with pytest.raises(InputError, match="bubble"):
        cdic.correlate(*photos(), basis, smoothing=50)


def turned(degrees, stretch=(1, 1), shift=(0, 0)):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    H = np.array([[c, -s], [s, c]]) * stretch - np.eye(2)
    return lambda x: H @ (x - [[130], [130]]) + np.reshape(shift, (2, 1))


@pytest.mark.parametrize(
    "motion",
    [
        turned(0, shift=(37.3, -24.6)),
        turned(0, shift=(310.4, 20.2)),
        turned(47),
        turned(180),
        turned(0, (1.5, 0.85)),
        turned(-110, (1.0, 1.45), (150, 0)),
    ],
)
def test_large_motion_needs_no_guess_and_few_steps(motion):
    pair = synthetic.pair((260, 520), motion, noise=1.0)
    field = cdic.correlate(*pair, cdic.rectangle_mesh(70, 70, 190, 190, 20))
    assert field.converged and field.iterations <= 5
    assert error(field, motion).max() < 0.05


def test_small_motion_does_not_search(monkeypatch):
    monkeypatch.delattr(Search, "__call__")
    assert cdic.correlate(*synthetic.pair(SHAPE, lambda x: [0.4, 0.2]), pixel_mesh()).converged


@pytest.mark.parametrize("guess", [(24, 0), lambda x: [24, 0 * x[0]], np.tile([24.0, 0], 20)])
def test_a_guess_picks_among_the_repeats_of_a_periodic_pattern(guess):
    def tiles(x):
        return 0.5 + 0.2 * np.sin(x[0] * np.pi / 6) + 0.2 * np.sin(x[1] * np.pi / 6)

    pair = synthetic.pair(SHAPE, lambda x: [24.3, 0.0], speckle=tiles)
    field = cdic.correlate(*pair, cdic.rectangle_mesh(20, 20, 140, 110, 30), guess=guess)
    assert field.u[::2] == pytest.approx(24.3, abs=0.02)


def test_a_meshed_slit_may_open():
    def opening(x):
        return np.array([0 * x[0], np.sign(x[1] - 80.5) * 2e-4 * np.maximum(x[0] - 80, 0) ** 2])

    mesh = slit(cdic.rectangle_mesh(20, 20.5, 180, 140.5, 20), 80.5, 80)
    field = cdic.correlate(*synthetic.pair(SHAPE, opening), mesh)
    x = np.array([[170.0, 170.0], [74.0, 87.0]])
    assert field.displacement(x) == pytest.approx(opening(x), abs=0.1)


def test_small_elements_are_warned_of(caplog):
    with caplog.at_level(logging.WARNING):
        cdic.correlate(*photos(), pixel_mesh(20))
        cdic.correlate(*photos(), pixel_mesh(5), smoothing=30)
        assert not caplog.text
        cdic.correlate(*photos(), pixel_mesh(5))
    assert "too small" in caplog.text and "smoothing=" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"deformed": np.zeros((50, 50))}, "50 x 50 pixels, but the reference is 200 x 160"),
        ({"deformed": "nowhere.tif"}, "nowhere.tif does not exist"),
        ({"reference": np.zeros(9)}, "no image"),
        ({"basis": pixel_mesh().translated([900, 0])}, "off the image"),
        ({"basis": pixel_mesh().scaled(1e-3)}, "next to no pixels"),
        ({"basis": pixel_mesh(1)}, "almost as many unknowns"),
        ({"basis": skfem.Basis(pixel_mesh(), skfem.ElementQuad1())}, "two-component"),
        (
            {"basis": skfem.Basis(pixel_mesh(), vector(pixel_mesh()), elements=np.array([], int))},
            "no elements",
        ),
        ({"smoothing": -3}, "smoothing"),
        ({"smoothing": "much"}, "smoothing"),
        ({"mask": np.ones((9, 9))}, "9 x 9"),
        ({"mask": np.indices(SHAPE)[0] < 5}, "hides"),
        ({"guess": [1, 2, 3]}, "guess"),
        ({"camera": np.ones((3, 3))}, "singular"),
        ({"interpolation": "linear"}, "spline"),
        ({"max_iterations": 0}, "max_iterations"),
    ],
)
def test_bad_input(change, message):
    given = dict(zip(("reference", "deformed"), photos(), strict=True)) | {"basis": pixel_mesh()}
    with pytest.raises(InputError, match=message):
        cdic.correlate(**(given | change))
