"""Patterns and scenes that once gave wrong numbers, or none."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import error
from PIL import Image
from scenes import dot_grid, mottle, paint, pair, rms, shoot
from scipy import ndimage

import skfem_cdic as cdic
from skfem_cdic import Reason, synthetic
from skfem_cdic.io.images.reading import as_mask

SHAPE = (200, 240)
MESH = cdic.rectangle_mesh(20, 20, 200, 180, 20)
ROWS, COLUMNS = np.indices(SHAPE)


def stretched(pattern, strain=0.0, shift=0.0):
    photos = pair(lambda x, y, k: pattern((x - k * shift) / (1 + k * strain), y), SHAPE)
    return photos, lambda x: np.array([strain * x[0] + shift, 0 * x[0]])


def centres(field):
    return field.basis.mesh.p[:, field.basis.mesh.t].mean(axis=1)


@pytest.mark.parametrize(("pitch", "strain", "shift"), [(11, 0.08, 3), (14, 0, 14.3), (9, 0, 0.2)])
def test_a_flawed_grid_locks_on_the_right_repeat(pitch, strain, shift):
    photos, truth = stretched(dot_grid(pitch, 0.08), strain, shift)
    assert error(cdic.correlate(*photos, MESH), truth).max() < 0.15


def test_a_perfect_grid_needs_a_guess_and_says_so(caplog):
    photos, truth = stretched(dot_grid(13, 0), 0.08, 6)
    field = cdic.correlate(*photos, MESH)
    assert not field.converged and (field.reason == Reason.AMBIGUOUS).all()
    assert "periodic, with a pitch of 13.0" in caplog.text and "--guess" in caplog.text
    assert error(cdic.correlate(*photos, MESH, guess=(13, 1)), truth).max() < 0.15


@pytest.mark.parametrize(("gap", "slope"), [(3, 0), (5, 0.3), (10, 0)])
@pytest.mark.parametrize("made", [True, False])
def test_bodies_that_a_mask_separates_are_not_joined(gap, slope, made):
    def side(x, y):
        return y - 97.3 - slope * (x - 120)

    def scene(x, y, k):
        slid = 2.5 * k * (side(x, y) > 0)
        return np.where(abs(side(x, y)) < gap / 2 - 1, 20, paint(1)(x - slid, y - slope * slid))

    mask = (
        (abs(side(COLUMNS, ROWS)) > gap / 2) & (abs(ROWS - 100) < 85) & (abs(COLUMNS - 120) < 100)
    )
    field = cdic.correlate(
        *pair(scene, SHAPE), cdic.mask_mesh(mask, 18) if made else MESH, mask=mask
    )
    assert np.nanmax(error(field, lambda x: 2.5 * (side(*x) > 0) * [[1], [slope]])) < 0.2
    assert field.valid.mean() > (0.97 if made else 0.8)


@pytest.mark.parametrize(("strain", "half"), [(0.012, 62), (0.025, 47)])
def test_a_region_that_runs_onto_a_still_background(strain, half):
    def scene(x, y, k):
        strip = paint(2)(x / (1 + k * strain), y)
        return np.where(abs(y - 100) < half, strip, paint(3, 3, 0.6, 60, 150)(x, y))

    field = cdic.correlate(*pair(scene, (200, 360)), cdic.rectangle_mesh(20, 20, 340, 180, 18))
    x, y = field.basis.mesh.p
    assert np.nanmax(error(field, lambda _: [strain * x * (abs(y - 100) < half), 0 * x])) < 0.5
    assert field.valid[abs(y - 100) < half - 12].all()


@pytest.mark.parametrize("gains", [[[1, 0.5], [0.7, 1]], [[0.9, 1], [1, 0.8]]])
def test_a_raw_colour_mosaic(gains, caplog):
    photos = pair(lambda x, y, k: paint(4)(x - 0.3 * k, y + 0.2 * k), (201, 239), blur=0.7)
    clean = cdic.correlate(*photos, MESH)
    assert not caplog.text
    field = cdic.correlate(*(np.tile(gains, (101, 120))[:201, :239] * p for p in photos), MESH)
    assert "colour mosaic" in caplog.text
    assert field.displacement().mean(axis=1) == pytest.approx([0.3, -0.2], abs=0.01)
    assert rms(field.u - clean.u) < 0.02


def test_a_mosaic_whose_colours_show_different_patterns():
    def colour(seed):
        return pair(lambda x, y, k: paint(seed)(x - 0.6 * k, y), SHAPE, blur=0.7)

    channels = ROWS % 2 + COLUMNS % 2
    photos = [np.choose(channels, planes) for planes in zip(*map(colour, (4, 5, 6)), strict=True)]
    assert error(cdic.correlate(*photos, MESH), lambda x: [[0.6], [0]]).max() < 0.2


def test_speckle_beside_a_perfect_grid_picks_its_repeat():
    photos, truth = stretched(
        lambda X, Y: np.where(X < 110, paint(1)(X, Y), dot_grid(10, 0)(X, Y)), 0, 7
    )
    assert error(cdic.correlate(*photos, MESH), truth).max() < 0.15


def test_a_grid_does_not_take_its_repeat_from_a_still_background():
    photos = pair(
        lambda x, y, k: np.where(y < 70, paint(1)(x, y), dot_grid(10, 0.08)(x - 20.4 * k, y)), SHAPE
    )
    field = cdic.correlate(*photos, MESH)
    assert np.nanmax(error(field, lambda x: [20.4 * (x[1] > 70), 0 * x[0]])) < 0.2
    assert field.valid[MESH.p[1] > 100].all()


def test_gridded_bodies_each_follow_on_from_the_last_frame():
    frames = [
        shoot(lambda x, y, k=k: dot_grid(10, 0)(x - 2 * k * (y > 100), y), SHAPE, k)
        for k in range(5)
    ]
    mask = (abs(ROWS - 100) > 4) & (abs(ROWS - 100) < 80) & (abs(COLUMNS - 120) < 90)
    *_, field = cdic.correlate_series(
        None, frames, cdic.mask_mesh(mask, 20), mask=mask, guess=(0, 0)
    )
    assert error(field, lambda x: [8 * (x[1] > 100), 0 * x[0]]).max() < 0.15


@pytest.mark.parametrize("blurs", [(0.55, 2), (1.8, 0.55)])
def test_a_change_of_focus_is_matched(blurs, tmp_path, no_pictures):
    photos = [shoot(lambda x, y, k=k: paint(7)(x - 0.7 * k, y), SHAPE, k, blurs[k]) for k in (0, 1)]
    field = cdic.run_series(None, photos, MESH, tmp_path)[0]
    errors = error(field, lambda x: [[0.7], [0]])
    assert errors.max() < 0.3 and np.median(field.quality) > 0.98
    assert 0.4 < rms(errors) / (2**0.5 * rms(field.uncertainty)) < 1.3


def test_sparse_dots_get_elements_that_hold_several():
    photos = pair(
        lambda x, y, k: paint(5, cover=0.035)((x - 2 * k) / (1 + 0.015 * k), y), (340, 340)
    )
    field = cdic.correlate(*photos, cdic.image_mesh(photos[0]))
    assert (
        field.valid.mean() > 2 / 3
        and rms(error(field, lambda x: [2 + 0.015 * x[0], 0 * x[0]])) < 0.03
    )


def bare_metal(X, Y):
    return 120 + 7 * mottle(1, 1.1)(X, Y) + 30 * mottle(2, 18)(X, Y)


def test_fine_texture_under_large_marks():
    photos, truth = stretched(bare_metal, 0.004, 7.5)
    mesh = cdic.image_mesh(photos[0])
    field = cdic.correlate(*photos, mesh)
    assert mesh.nelements > 40 and field.valid.mean() > 0.8 and rms(error(field, truth)) < 0.15
    assert np.nanmedian(field.strain()[0, 0]) == pytest.approx(0.004, abs=6e-4)


def test_a_still_wire_does_not_hold_back_faint_texture():
    photos = pair(
        lambda x, y, k: np.where(abs(x + 0.1 * y - 121) < 2, 250, bare_metal(x - 1.5 * k, y)), SHAPE
    )
    field = cdic.correlate(*photos, MESH)
    assert field.valid.mean() > 0.75 and np.nanmax(error(field, lambda x: [[1.5], [0]])) < 0.4


def test_small_parts_on_a_plain_ground():
    middles, turns = np.array([60 + 60j, 170 + 70j, 110 + 150j]), np.exp([0.3j, -0.25j, 0.1j])

    def scene(x, y, k):
        levels = 0 * x + 6
        for middle, turn in zip(middles, turns**k, strict=True):
            z = (x + 1j * y - middle) / turn
            on = (abs(z.real) < 34) & (abs(z.imag) < 26)
            levels = np.where(on, paint(6, 2, 0.4)((z + middle).real, (z + middle).imag), levels)
        return levels

    photos = pair(scene, SHAPE)
    field = cdic.correlate(*photos, cdic.image_mesh(photos[0]))
    z = [1, 1j] @ field.basis.mesh.p
    part = abs(z[:, None] - middles).argmin(axis=1)
    assert np.bincount(part[field.valid]).min() >= 12
    assert (
        np.nanmax(abs([1, 1j] @ field.displacement() - (z - middles[part]) * (turns[part] - 1)))
        < 0.3
    )
    assert np.mean(field.reason == Reason.BACKGROUND) > 0.6


@pytest.mark.parametrize("kind", ["scratch", "specks"])
def test_a_few_bad_pixels_cost_next_to_no_node(kind):
    (f, g), truth = stretched(paint(7), 0.005, 1.2)
    bad = abs(ROWS - 0.4 * COLUMNS - 50) < 1.5
    bad = bad if kind == "scratch" else np.hypot(ROWS % 57 - 30, COLUMNS % 47 - 20) < 3
    field = cdic.correlate(f, np.where(bad, 255, g), MESH)
    assert (~field.valid).sum() <= 1 and np.nanmax(error(field, truth)) < 0.1
    assert np.isnan(field.residual_image[bad]).mean() > 0.9


def test_a_part_that_is_out_of_focus_is_measured():
    (f, g), truth = stretched(paint(7), 0.005, 1.2)
    share = np.clip((COLUMNS - 110) / 25, 0, 1)
    field = cdic.correlate(f, g + share * (ndimage.gaussian_filter(1.0 * g, 1.3) - g), MESH)
    assert field.valid.mean() > 0.9 and np.nanmax(error(field, truth)) < 0.5


def test_detail_that_the_mesh_misses_by_a_pixel_is_not_valid():
    def ripple(x, y):
        return np.clip((x - 120) / 20, 0, 1) * np.sin(y / 4)

    field = cdic.correlate(*pair(lambda x, y, k: paint(7)(x - k * ripple(x, y), y), SHAPE), MESH)
    assert field.valid[MESH.p[0] < 90].all()
    assert np.nanmax(error(field, lambda x: [ripple(*x), 0 * x[0]])) < 0.5


def test_each_cause_has_its_own_reason(tmp_path):
    def scene(x, y, k):
        X = x - 32 * k
        levels = np.where((y > 235) | (np.hypot(X - 80, y - 80) < 34), 120, paint(8)(X, y))
        return np.where(k * (np.hypot(X - 200, y - 160) < 30), paint(9)(x, y), levels)

    mesh = cdic.rectangle_mesh(10, 10, 310, 290, 20)
    field = cdic.correlate(*pair(scene, (300, 320)), mesh)
    places = {
        (140, 20): Reason.MEASURED,
        (100, 280): Reason.BACKGROUND,
        (300, 100): Reason.OUT_OF_VIEW,
        (80, 80): Reason.NO_TEXTURE,
        (200, 160): Reason.MISMATCH,
    }
    for place, reason in places.items():
        assert field.reason[np.hypot(*(centres(field).T - place).T).argmin()] == reason
    assert np.array_equal(field.reason == 0, np.isfinite(field.displacement(centres(field))[0]))
    assert np.array_equal(field.to_pyvista().cell_data["reason"], field.reason)
    keys = [text.get_text() for text in field.plot(tmp_path / "a.png").legends[0].texts]
    assert {"background", "out of view", "no texture", "mismatch"} <= set(keys)


def test_too_few_iterations_are_named(caplog):
    field = cdic.correlate(*stretched(paint(7), 0, 0.6)[0], MESH, max_iterations=1)
    assert not field.converged and np.mean(field.reason == Reason.NOT_CONVERGED) > 0.9
    assert "--max-iterations" in caplog.text


def test_the_advice_for_a_weak_match_works(caplog):
    def scene(x, y, k):
        return 128 + 25 * (mottle(3, 0.8)(x - 4.4 * k, y) + 0.85 * mottle(4 + k, 0.8)(x, y))

    photos, mesh = pair(scene, SHAPE), cdic.rectangle_mesh(20, 20, 200, 180, 40)
    assert not cdic.correlate(*photos, mesh).converged
    advised = float(re.search(r"--min-quality ([\d.]+\d)", caplog.text)[1])
    field = cdic.correlate(*photos, mesh, min_quality=advised)
    assert field.valid.mean() > 0.7 and np.nanmedian(field.u[::2]) == pytest.approx(4.4, abs=0.1)


@pytest.mark.parametrize(
    ("degrees", "measure", "warned"), [(10, "small", 1), (10, "hencky", 0), (0.5, "small", 0)]
)
def test_rotation_that_spoils_the_small_strain_is_warned_of(degrees, measure, warned, caplog):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    photos = synthetic.pair(SHAPE, lambda x: np.array([[c - 1, -s], [s, c - 1]]) @ (x - 100))
    field = cdic.correlate(*photos, MESH)
    field.strain(measure=measure), field.strain(measure=measure)
    assert caplog.text.count("--strain green-lagrange") == warned


@pytest.mark.parametrize("suffix", [".png", ".jpg"])
@pytest.mark.parametrize("on_photo", [True, False])
def test_only_black_is_left_out_of_a_mask(suffix, on_photo, tmp_path):
    painted = np.hypot(ROWS - 90, COLUMNS - 100) < 40
    ground = stretched(paint(7))[0][0] if on_photo else np.full(SHAPE, 255, "u1")
    Image.fromarray(ground * ~painted).save(tmp_path / f"mask{suffix}")
    clear = abs(np.hypot(ROWS - 90, COLUMNS - 100) - 40) > (12 if suffix == ".jpg" else 0)
    assert np.array_equal(as_mask(tmp_path / f"mask{suffix}", SHAPE)[clear], ~painted[clear])


def test_a_sample_of_the_sweep():
    sweep = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "honesty.py"))
    wrong, valid, lost, measurable = sum(
        sweep["tally"](*sweep["run"](seed)[1:]) for seed in range(11)
    )
    assert wrong <= 0.002 * valid and lost < 0.1 * measurable
