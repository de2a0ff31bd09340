import numpy as np
import pytest
from helpers import damaged
from hypothesis import given
from matplotlib.backend_bases import MouseButton, MouseEvent
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import skfem_cdic as cdic
from skfem_cdic import Camera, InputError, fit_camera, plate, synthetic
from skfem_cdic.figures.picking import Picker

TRUE = {
    "similarity": Camera([[8, 6, 100], [6, -8, 400], [0, 0, 1]]),
    "affine": Camera([[9, 2, 100], [-1, 12, 50], [0, 0, 1]]),
    "homography": Camera([[9, 2, 100], [1, -12, 500], [0.004, -0.002, 1]]),
}
POINTS = np.random.default_rng(0).uniform(0, 30, (2, 8))


@pytest.mark.parametrize("model", TRUE)
def test_fit_finds_the_model_and_the_mirror(model):
    pixels = TRUE[model].to_pixels(POINTS)
    fit = fit_camera(POINTS, pixels + np.random.default_rng(1).normal(0, 0.1, pixels.shape))
    assert (fit.model, fit.mirrored) == (model, model != "affine")
    assert 0.03 < fit.misfit < 0.2
    assert fit_camera(POINTS, pixels, model).camera.to_pixels([[50], [9]]) == pytest.approx(
        TRUE[model].to_pixels([[50], [9]])
    )


def test_two_points_need_the_mirror_stated():
    x = POINTS[:, :2]
    pixels = TRUE["similarity"].to_pixels(x)
    with pytest.raises(InputError, match="mirrored"):
        fit_camera(x, pixels)
    assert fit_camera(x, pixels, mirrored=True).camera.matrix == pytest.approx(
        TRUE["similarity"].matrix
    )
    with pytest.raises(InputError, match="at least 4"):
        fit_camera(x, pixels, "homography")


def test_jacobian_and_round_trip(tmp_path):
    camera = Camera(TRUE["homography"].matrix, "µm")
    moved = [
        (camera.to_pixels(POINTS + h) - camera.to_pixels(POINTS)) / 1e-6
        for h in 1e-6 * np.eye(2)[:, :, None]
    ]
    assert camera.jacobian(POINTS) == pytest.approx(np.transpose(moved), abs=1e-4)
    camera.save(tmp_path / "c.json")
    again = Camera.load(tmp_path / "c.json")
    assert again.to_mesh(camera.to_pixels(POINTS)) == pytest.approx(POINTS)
    assert again.unit == "µm"


@given(damaged(b'{"matrix": [[10, 0, 5], [0, -10, 99], [0, 0, 1]], "unit": "mm"}'))
def test_a_damaged_camera_file_is_refused_by_name_or_invertible(tmp_path_factory, raw):
    path = tmp_path_factory.getbasetemp() / "camera.json"
    path.write_bytes(raw)
    try:
        assert np.isfinite(Camera.load(path).inverse).all()
    except InputError as error:
        assert "camera.json" in str(error)


def test_refining_on_synthetic_edges():
    true = Camera([[9, 1, 260], [1, -9, 200], [0, 0, 1]])

    def outline(x):
        return np.minimum(np.hypot(*x) - plate.RADIUS, plate.HALF_HEIGHT - np.abs(x[1]))

    image, mesh = (
        synthetic.photograph((400, 520), camera=true, outline=outline, noise=2),
        plate.mesh(16),
    )
    rough = Camera([[9.1, 0.9, 264], [0.9, -9.1, 197], [0, 0, 1]])
    refined = cdic.refine_camera(rough, mesh, image).camera
    assert np.abs(refined.to_pixels(mesh.p) - true.to_pixels(mesh.p)).max() < 0.7
    with pytest.raises(InputError, match="No edge"):
        cdic.refine_camera(rough, mesh, synthetic.photograph((400, 520), noise=2))


def test_refining_the_real_open_hole(data):
    folder = data / "open_hole"
    mesh, true = cdic.read_mesh(folder / "abaqus_q4_m.inp"), Camera.load(folder / "camera_q4.json")
    rough = fit_camera(*cdic.read_control_points(folder / "rough_points_q4.csv")).camera
    refined = cdic.refine_camera(rough, mesh, cdic.read_image(folder / "zoom-0053_1.tif")).camera
    outline = mesh.p[:, mesh.boundary_nodes()]
    before, after = (
        np.hypot(*(c.to_pixels(outline) - true.to_pixels(outline))).max() for c in (rough, refined)
    )
    assert after < 1.5 < before


def test_clicks_become_control_points():
    figure, mesh, true = Figure((10, 5)), plate.mesh(), plate.CAMERA
    canvas = FigureCanvasAgg(figure)
    picker = Picker(figure, np.zeros(plate.SHAPE), mesh)
    canvas.draw()

    def click(axes, point, button=MouseButton.LEFT):
        MouseEvent(
            "button_press_event", canvas, *axes.transData.transform(point), button
        )._process()

    for corner in np.array([[24.0, 18], [-24, 18], [-24, -18]]):
        click(picker.on_mesh, corner * 0.99)
        click(picker.on_photo, [5, 5])
        click(picker.on_photo, [5, 5], MouseButton.RIGHT)
        click(picker.on_photo, true.to_pixels(corner))
    assert fit_camera(*picker.pairs()).camera.matrix == pytest.approx(true.matrix, abs=1e-6)
    assert len(picker.outline.get_segments()) == len(mesh.boundary_facets())
