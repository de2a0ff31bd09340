import numpy as np
import pytest
import skfem
from helpers import CAMERA, SHAPE, frame, grid, loaded, write_deck
from skfem.models.elasticity import linear_elasticity

import skfem_cdic as cdic
from skfem_cdic import forms, synthetic

MESH = cdic.rectangle_mesh(0, 0, 16, 12, 2)


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    return cdic.correlate(
        frame(0), frame(1), write_deck(tmp_path_factory.mktemp("deck") / "p.inp"), camera=CAMERA
    )


def stretched(strain, poisson, load=1):
    x = MESH.p
    return load * np.array([0.05 + strain * x[0], 0.02 - poisson * strain * x[1]]).T.ravel()


def test_the_misfit_is_weighted_by_K():
    f, g = frame(0), frame(1)
    field = cdic.correlate(f, g, MESH, camera=CAMERA, noise=0.1)
    pixels = forms.PixelQuadrature(field.basis, SHAPE, CAMERA)
    grad_f = cdic.SplineInterpolation()(f).gradient(pixels.points) * [[10], [-10]]
    d = field.u - stretched(0.0031, 0.2)
    residual = cdic.Misfit(field)(stretched(0.0031, 0.2))
    assert residual @ residual == pytest.approx(
        d @ forms.K.assemble(pixels, grad_f=grad_f) @ d / 0.02, rel=1e-3
    )


@pytest.mark.parametrize("loads", [[1], [1, 2, 3]])
def test_error_bars_match_the_scatter_even_with_a_shared_reference(loads):
    clean = [synthetic.photograph(SHAPE, loaded(k), camera=CAMERA, bits=None) for k in (0, *loads)]
    random, scores = np.random.default_rng(0), []
    for _ in range(20):
        f, *later = (image + random.normal(0, 3, SHAPE) for image in clean)
        fields = list(cdic.correlate_series(f, later, MESH, camera=CAMERA))
        fit = cdic.identify(fields, lambda p: [stretched(*p, k) for k in loads], [0.002, 0.5])
        assert fit.converged and fit.identifiable.all()
        scores.append((fit.parameters - [0.003, 1 / 3]) / fit.uncertainty)
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)


def test_what_cannot_be_identified_is_named(field, caplog):
    def model(force, stiffness, poisson, colour):
        return stretched(force / stiffness, poisson)

    fit = cdic.identify(
        field, model, {"force": 2.0, "stiffness": 900.0, "poisson": 0.25, "colour": 1.0}
    )
    assert fit.identifiable.tolist() == [False, False, True, False]
    assert fit.parameters[2] == pytest.approx(1 / 3, abs=0.01)
    assert fit.reduced_chi2 < 1.5
    assert (
        "stiffness  cannot be identified" in str(fit)
        and "colour cannot be identified" in caplog.text
    )


def test_measured_boundaries_drive_a_simulation_on_another_mesh(field):
    mesh = grid(7, skfem.MeshTri).scaled([16, 12])
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    u = skfem.solve(
        *skfem.condense(
            linear_elasticity(1, 1).assemble(basis), **cdic.dirichlet(field, basis=basis)
        )
    )
    assert u == pytest.approx(loaded(1)(basis.doflocs[:, ::2]).T.ravel(), abs=0.003)


def test_dirichlet_by_name_or_place_leaves_out_what_was_not_measured(field, caplog):
    left = cdic.dirichlet(field, "LEFT")
    assert np.array_equal(left["D"], np.flatnonzero(field.basis.doflocs[0] == 0))
    assert np.array_equal(left["x"][left["D"]], field.u[left["D"]])
    assert np.array_equal(cdic.dirichlet(field, lambda x: x[0] < 1e-9)["D"], left["D"])
    hidden = np.where(np.indices(SHAPE)[0] < 45, 0, frame(1))
    partly = cdic.dirichlet(cdic.correlate(frame(0), hidden, field.basis, camera=CAMERA), ["Left"])
    assert 0 < len(partly["D"]) < len(left["D"]) and np.isfinite(partly["x"]).all()
    assert "left free" in caplog.text
    with pytest.raises(cdic.InputError, match="Left, Right"):
        cdic.dirichlet(field, "top")


def test_gauges(field):
    assert cdic.extensometer(field, (2, 6), (14, 6)) == pytest.approx(0.003, abs=1e-4)
    readings = [cdic.strain_gauge([field], (8, 6), 6, 4, angle)[0] for angle in (0, 45, 90)]
    assert readings == pytest.approx([0.003, 0.001, -0.001], abs=1e-4)
    cut = cdic.line_cut(field, (-4, 6), (16, 6), 11)
    assert cut["distance"][-1] == 20 and np.isnan(cut["displacement"][:, :2]).all()
    assert cut["displacement"][:, 2:] == pytest.approx(loaded(1)(cut["points"][:, 2:]), abs=0.003)
    with pytest.raises(cdic.InputError, match="off the mesh"):
        cdic.extensometer(field, (2, 6), (140, 6))
