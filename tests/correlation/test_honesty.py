"""What could not be measured is NaN, and does not spoil the rest."""

import numpy as np
import pytest
from helpers import error, wavy

import skfem_cdic as cdic
from skfem_cdic import synthetic

SHAPE = (260, 300)
ROWS, COLUMNS = np.indices(SHAPE)
SPOT = np.hypot(COLUMNS - 150, ROWS - 130) < 35
OTHER = synthetic.Speckle(seed=3)


def measure(f, g, size=16, **options):
    return cdic.correlate(f, g, cdic.rectangle_mesh(22, 18, 278, 242, size), **options)


def spoilt(kind):
    def painted(x):
        level = 0.5 + (0.3 * np.sin(x[0] / 1.5) if kind == "stripes" else 0)
        return np.where(np.hypot(x[0] - 150, x[1] - 130) < 35, level, synthetic.Speckle()(x))

    speckle = painted if kind in ("bare", "stripes") else synthetic.Speckle()
    f, g = (
        image.astype(float) for image in synthetic.pair(SHAPE, wavy, speckle=speckle, noise=1.5)
    )
    covers = {"glare": 255, "fixed glare": 255, "shadow": 10, "NaN": np.nan}
    covers["other speckle"] = synthetic.photograph(SHAPE, speckle=OTHER)
    g = np.where(SPOT, covers.get(kind, g), g)
    return (np.where(SPOT, 255, f) if kind == "fixed glare" else f), g


@pytest.mark.parametrize("options", [{}, {"size": 8, "smoothing": 40}])
@pytest.mark.parametrize(
    "kind", ["glare", "fixed glare", "shadow", "other speckle", "NaN", "bare", "stripes"]
)
def test_a_bad_patch_is_flagged_and_contained(kind, options):
    field = measure(*spoilt(kind), **options)
    distance = np.hypot(*(field.basis.mesh.p - [[150], [130]]))
    assert field.converged
    assert not field.valid[distance < 33].any()
    assert field.valid[distance > 85].all()
    assert np.nanmax(error(field, wavy)) < 0.1
    assert np.array_equal(np.isnan(field.u[::2]), ~field.valid)
    assert np.isnan(field.strain([[150], [130]])).all()
    assert np.isnan(field.residual_image[130, 150])
    middle = np.hypot(*(field.basis.shapes.cells.centres - [150, 130]).T) < 15
    assert (field.quality[middle] < 0.7).all() and np.median(field.quality) > 0.99


@pytest.mark.parametrize("jump", [(0, 2), (4, 0), (9, 14)])
def test_an_unmeshed_crack(jump):
    def cracked(x):
        return wavy(x) + np.reshape(jump, (2, 1)) * (x[1] - 127 > 0.13 * (x[0] - 150))

    field = measure(*synthetic.pair(SHAPE, cracked, noise=1.5))
    x, y = field.basis.mesh.p
    distance = np.abs(y - 127 - 0.13 * (x - 150))
    assert not field.valid[distance < 6].any()
    assert field.valid[distance > 45].all()
    assert np.nanmax(error(field, cracked)) < 0.1


def test_parts_that_leave_the_image():
    def shifted(x):
        return wavy(x) + np.array([[90], [0]])

    field = measure(*synthetic.pair(SHAPE, shifted, noise=1.5))
    column = (field.basis.mesh.p + shifted(field.basis.mesh.p))[0]
    assert field.valid[column < 297].all() and not field.valid[column > 302].any()
    assert np.nanmax(error(field, shifted)) < 0.1


@pytest.mark.parametrize("size", [5, 16])
@pytest.mark.parametrize("speckle", [OTHER, synthetic.Speckle(contrast=0)])
def test_another_specimen_or_none(size, speckle, caplog):
    field = measure(
        synthetic.photograph(SHAPE), synthetic.photograph(SHAPE, speckle=speckle, noise=1), size
    )
    assert not field.converged and not field.valid.any()
    assert (
        np.isnan(field.u).all() and np.isnan(field.residual) and np.isnan(field.uncertainty).all()
    )
    assert "same speckled specimen" in caplog.text


@pytest.mark.parametrize("level", [400, 4095])
def test_a_stuck_pixel_does_not_pin_its_node(level):
    f, g = (image.astype("u2") for image in synthetic.pair(SHAPE, lambda x: [0.4, 0], noise=2))
    clean = measure(f, g)
    f[130, 150] = g[130, 150] = level
    assert not len(clean._measurement.reference.views[0].photo.stuck)
    assert measure(f, g).u == pytest.approx(clean.u, abs=0.01)


def test_a_blank_reference():
    assert not measure(np.full(SHAPE, 7), np.full(SHAPE, 7)).valid.any()


def test_a_mask_keeps_specks_out_and_flags_what_it_hides():
    f, g = spoilt("glare")
    specks = (ROWS % 40 < 3) & (COLUMNS % 40 < 3)
    near = ((ROWS + 4) % 40 < 9) & ((COLUMNS + 4) % 40 < 9)
    field = measure(
        f, np.where(specks, 255, g), mask=~near & (np.hypot(COLUMNS - 150, ROWS - 130) > 42)
    )
    distance = np.hypot(*(field.basis.mesh.p - [[150], [130]]))
    assert not field.valid[distance < 38].any() and field.valid[distance > 60].mean() > 0.97
    assert np.nanmax(error(field, wavy)) < 0.2


def test_two_bodies_that_move_apart():
    left, right = (cdic.rectangle_mesh(x, 40, x + 80, 220, 20) for x in (30, 180))

    def apart(x):
        return np.where(x[0] < 145, [[-12.3], [5.5]], [[21.4], [-30.2]])

    halves = [
        synthetic.photograph(SHAPE, lambda x, at=at: apart(np.array([[at], [0]])))
        for at in (0, 299)
    ]
    field = cdic.correlate(
        synthetic.photograph(SHAPE), np.where(COLUMNS < 145, *halves), left + right
    )
    assert error(field, apart).max() < 0.02
