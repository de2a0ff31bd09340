from functools import cache

import numpy as np
import pytest
import skfem
from helpers import grid, photos, pixel_mesh, slit, vector
from scipy import sparse

import skfem_cdic as cdic
from skfem_cdic import metrics, plate, synthetic
from skfem_cdic.correlation.penalties.penalty import Lumped
from skfem_cdic.correlation.penalties.strips import StripSolver


@cache
def wave_photos(length, degrees):
    direction = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])

    def wave(x):
        return 0.2 * np.sin(2 * np.pi * (direction @ x) / length) * np.array([[0.6], [0.8]])

    return wave, synthetic.pair((300, 300), wave, speckle=synthetic.Speckle(3))


def gain(mesh, length, degrees, **options):
    wave, pair = wave_photos(length, degrees)
    field = cdic.correlate(*pair, mesh, smoothing=50, **options)
    x = np.mgrid[75:225:3, 75:225:3].reshape(2, -1)
    return (field.displacement(x) * wave(x)).sum() / (wave(x) ** 2).sum()


@pytest.mark.parametrize("degrees", [0, 45])
@pytest.mark.parametrize(
    ("n", "kind", "jitter"),
    [
        (52, skfem.MeshQuad, 0),
        (20, skfem.MeshQuad, 0),
        (30, skfem.MeshQuad, 0.25),
        (28, skfem.MeshTri, 0.2),
    ],
)
def test_the_cut_off_is_the_same_on_any_mesh_and_in_any_direction(n, kind, jitter, degrees):
    assert gain(grid(n, kind, jitter, 260).translated([20, 20]), 50, degrees) == pytest.approx(
        0.5, abs=0.06
    )


@pytest.mark.parametrize(("length", "order"), [(35, 4), (70, 4), (62, 6), (70, 2)])
def test_the_filter_has_its_order(length, order):
    kept = gain(grid(40, size=260).translated([20, 20]), length, 20, smoothing_order=order)
    assert kept == pytest.approx(1 / (1 + (50 / length) ** (2 * order)), abs=0.04)


def penalty_on(mesh, length=60):
    basis = mesh if isinstance(mesh, skfem.CellBasis) else cdic.ConvolutionBasis(mesh, vector(mesh))
    measurement = cdic.correlate(*photos(), basis, smoothing=length)._measurement
    return measurement.system.R, Lumped(measurement.reference, length)


@pytest.mark.parametrize(
    "mesh",
    [
        pixel_mesh(8),
        plate.mesh().scaled(3.5).translated([100, 80]),
        slit(grid(12, skfem.MeshTri, size=120), 60, 60).translated([20, 20]),
        skfem.Basis(pixel_mesh(), skfem.ElementVector(skfem.ElementQuadS2())),
    ],
)
def test_fields_up_to_cubic_feel_no_force_even_at_the_boundary(mesh):
    penalty, lumped = penalty_on(mesh)
    x, y = lumped.points.T / 100
    cubic = np.column_stack([300 + x - 2 * y, x**3 + x * y * y - y**2])
    rough = np.random.default_rng(0).normal(size=cubic.shape)
    assert np.abs(penalty @ cubic).max() < 1e-11 * np.abs(penalty @ rough).max()


def test_strips_approximate_the_inverse():
    penalty, lumped = penalty_on(pixel_mesh(4), 20)
    (R,) = penalty.scalars
    A = R + sparse.diags_array(lumped.mass)
    assert abs(A - A.T).max() < 1e-12 * abs(A).max()
    x = np.random.default_rng(0).normal(size=(A.shape[0], 2))
    assert StripSolver(R, lumped.mass, lumped.points, 500).solve(A @ x) == pytest.approx(
        x, abs=1e-8
    )
    several = StripSolver(R, lumped.mass, lumped.points, 12)
    spectrum = np.linalg.eigvals(
        np.hstack([several.solve(A[:, [k, k + 1]].toarray()) for k in range(0, A.shape[0] - 1, 2)])[
            :-1
        ]
    )
    assert len(several.factors) == 2 and spectrum.real.min() > 0.5 and spectrum.real.max() < 2.01


def test_the_peak_at_a_hole_survives():
    camera = cdic.Camera([[8.7, 0, 220], [0, -8.7, 170], [0, 0, 1]])  # a radius of 52 px
    pair = synthetic.pair((340, 440), plate.kirsch, camera=camera, outline=plate.outline, noise=1.5)
    angle = np.linspace(0, 2 * np.pi, 361)
    rim = 1.05 * plate.RADIUS * np.array([np.cos(angle), np.sin(angle)])
    exact = plate.kirsch_strain(rim)[0, 0]
    raw, smooth = (
        cdic.correlate(*pair, plate.mesh(14, 16), camera=camera, smoothing=length).strain(rim)[0, 0]
        for length in (None, 40)
    )
    assert smooth[[90, 270]].mean() == pytest.approx(exact.max(), rel=0.08)
    assert np.nanstd(smooth - exact) < 0.4 * np.nanstd(raw - exact)


def test_auto_is_near_the_best_fixed_length():
    def wave(x):
        return np.array([0.15 * np.sin(x[0] / 16), 0 * x[0]])

    pair, mesh = (
        synthetic.pair((300, 400), wave, noise=4),
        cdic.rectangle_mesh(20, 20, 380, 280, 10),
    )
    x = np.mgrid[25:375:4, 25:275:4].reshape(2, -1)
    exact = np.multiply.outer([[1, 0], [0, 0]], 0.15 / 16 * np.cos(x[0] / 16))
    errors = {
        L: metrics.rmse(cdic.correlate(*pair, mesh, smoothing=L).strain(x), exact)
        for L in (40, 55, 70, 90, "auto")
    }
    assert errors["auto"] < 1.15 * min(errors.values()) < errors[40]
