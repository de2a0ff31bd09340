"""A later frame stands in for the first photo only where it must, and its error is owned up to."""

import numpy as np
import pytest
from helpers import error
from scenes import paint, rms, shoot

import skfem_cdic as cdic

SHAPE = (130, 200)
MESH = cdic.rectangle_mesh(15, 15, 165, 115, 20)


def frame(strain, wear, seed, blur=0.55, from_x=0):
    def scene(x, y):
        X = x / (1 + strain)
        share = wear * (from_x < X)
        return (1 - share) * paint(1)(X, y) + share * paint(2, 1.6)(X, y)

    return shoot(scene, SHAPE, seed, blur)


def errors(field, strain):
    return error(field, lambda x: [strain * x[0], 0 * x[0]])


def both(frames):
    return (
        list(cdic.correlate_series(None, frames, MESH, update_reference=u)) for u in (True, False)
    )


@pytest.mark.parametrize("blur", [2, 5])
def test_a_blurred_frame_leaves_no_trace(blur):
    updating, fixed = both([frame(0.003 * k, 0, k, blur if k == 2 else 0.55) for k in range(5)])
    assert not any(field.updated.any() for field in updating)
    assert np.array_equal(updating[-1].u, fixed[-1].u) and rms(errors(updating[-1], 0.012)) < 0.02


def test_a_slow_loss_of_focus_is_not_taken_for_wear():
    frames = [frame(0.003 * k, 0, k, blur) for k, blur in enumerate([0.55, 1, 2, 3, 4, 2])]
    for k, field in enumerate(cdic.correlate_series(None, frames, MESH), 1):
        assert not field.updated.any() and not (errors(field, 0.003 * k) > 0.5).any()
    assert field.valid.all()


@pytest.mark.parametrize("back", [[0.6, 0.45, 0.3, 0.1, 0], [0]])
def test_it_returns_to_the_first_photo(back):
    wears = [0, 0.15, 0.3, 0.4, 0.5, 0.6, 0.7, *back]
    updating, fixed = both([frame(0.1 * wear, wear, k) for k, wear in enumerate(wears)])
    assert updating[5].valid.mean() > 0.9 > 0.3 > fixed[5].valid.mean()
    assert not updating[-1].updated.any() and errors(updating[-1], 0).max() < 0.06


def test_only_the_worn_part_is_updated_and_says_so(tmp_path, no_pictures):
    frames = [frame(0.004 * k, 0.1 * k, k, from_x=100) for k in range(9)]
    field = cdic.run_series(None, frames, MESH, tmp_path)[-1]
    x = MESH.p[0, MESH.t].mean(axis=0)
    assert field.updated[x > 115].mean() > 0.8 and not field.updated[x < 70].any()
    assert np.median(field.first_quality[x > 115]) < 0.5 < 0.8 < np.median(field.quality[x > 115])
    assert rms(errors(field, 0.032)[MESH.p[0] < 60]) < 0.03
    written = field.to_pyvista().cell_data
    assert np.array_equal(written["updated"], field.updated)
    assert written["first_quality"] == pytest.approx(field.first_quality, nan_ok=True)


def test_drift_is_in_the_uncertainty(tmp_path, no_pictures):
    frames = [frame(0.01 * k, 0.06 * k, k) for k in range(15)]
    live = list(cdic.correlate_series(None, frames, MESH))[-1]
    cdic.run_series(None, frames[:11], MESH, tmp_path)
    resumed = cdic.run_series(None, frames, MESH, tmp_path)[-1]
    for field in (live, resumed):
        assert field.valid.mean() > 0.85 and field.updated.mean() > 0.8
        assert 0.5 < rms(errors(field, 0.14)) / (2**0.5 * rms(field.uncertainty)) < 2
    assert rms(resumed.u - live.u) < 0.05
