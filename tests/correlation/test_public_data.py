"""Real and published images. The limits are those of a plain implementation, plus 10 %."""

import numpy as np
import pytest
import skfem
from helpers import error, vector

import skfem_cdic as cdic
from skfem_cdic import metrics


def pair(folder):
    return sorted(folder.glob("*.tif"), key=lambda path: "eference" not in path.name)


def truth(folder):
    return np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1).T


def test_sample_5(data):
    field = cdic.correlate(*pair(data / "sample5"), cdic.rectangle_mesh(16, 16, 496, 496, 20))
    u = field.displacement(np.mgrid[20:492:3, 20:492:3])
    assert u.mean() == pytest.approx(0.1, abs=0.0022)
    assert u.std() < 0.0055


def test_sample_14(data):
    _, u, exx = truth(data / "sample14")
    x = np.mgrid[50:2000:3, 50:540:7].reshape(2, -1)

    def measured(size, **options):
        return cdic.correlate(
            *pair(data / "sample14"), cdic.rectangle_mesh(20, 20, 2030, 570, size), **options
        )

    field = measured(30)
    assert metrics.rmse(field.displacement(x)[0], u[x[0]]) < 1.1 * 0.0138
    assert metrics.rmse(field.strain(x)[0, 0], exx[x[0]]) < 1.1 * 8.7e-4
    errors = [
        metrics.rmse(measured(20, smoothing=L).strain(x)[0, 0], exx[x[0]])
        for L in ("auto", 70, 80, 90)
    ]
    assert errors[0] < 1.15 * min(errors[1:])


def test_sample_15(data):
    field = cdic.correlate(*pair(data / "sample15"), cdic.rectangle_mesh(20, 20, 1980, 980, 20))
    x, v = np.mgrid[25:1975:9, 25:975:3].reshape(2, -1), 0
    for _ in range(10):
        v = np.interp(x[1] + v, *truth(data / "sample15"))
    assert metrics.rmse(field.displacement(x)[1], v) < 1.1 * 0.024


def test_stretch(data):
    images = sorted((data / "stretch").glob("*.bmp"))
    field = cdic.correlate(*images, cdic.rectangle_mesh(30, 30, 2470, 470, 20))
    assert metrics.rmse(error(field, lambda x: [0.3 * x[0], -0.09 * (x[1] - 250)]), 0) < 0.02


def test_open_hole(data):
    folder = data / "open_hole"
    images = folder / "zoom-0053_1.tif", folder / "zoom-0070_1.tif"
    quads = cdic.correlate(*images, folder / "abaqus_q4_m.inp", camera=folder / "camera_q4.json")
    pyxel = np.loadtxt(folder / "pyxel_0070.csv", delimiter=",", skiprows=1).T
    assert quads.valid.all()
    assert np.median(error(quads, lambda x: pyxel[2:])) * quads.camera.scale(pyxel[:2]) < 0.03

    triangles = cdic.correlate(*images, folder / "gmsh_t3_mm.msh", camera=folder / "camera_t3.json")
    pixels = np.mgrid[560:830:10, 100:450:10].reshape(2, -1)
    ends = []
    for field in (quads, triangles):
        x = field.camera.to_mesh(pixels)
        ends.append(field.camera.to_pixels(x + field.displacement(x)))
    assert np.median(np.hypot(*(ends[0] - ends[1]))) < 0.03


def star_mei(data, h, linear=False, **options):
    results = []
    for offset in h * np.arange(4) / 4:
        rows = h * (90 // h)
        mesh = cdic.rectangle_mesh(10, 250 - rows + offset, 1990, 250 + rows + offset, h)
        basis = skfem.Basis(mesh, vector(mesh)) if linear else mesh
        clean, noisy = (
            cdic.correlate(*pair(data / star), basis, **options) for star in ("star1", "star2")
        )
        results.append(metrics.star_metrics(noisy.displacement, clean=clean.displacement).mei)
    return np.mean(results)


def test_star_efficiency(data):
    ours = star_mei(data, 20)
    assert ours <= 0.36
    assert ours <= 0.88 * star_mei(data, 20, linear=True)
    assert star_mei(data, 6, smoothing=40) <= 0.32
