"""The command, with its defaults, on real photos that are hard, and on steep fields."""

import re

import numpy as np
import pytest
from helpers import error
from PIL import Image
from scenes import paint, pair, rms
from scipy import ndimage, signal

import skfem_cdic as cdic
from skfem_cdic.cli.main import main

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture
def run(tmp_path):
    def command(*arguments, status=0):
        out = str(tmp_path / "out")
        assert main(["run", *map(str, arguments), "-q", "-o", out, "--overwrite"]) == status
        return cdic.load_results(out)

    return command


def rigid_fit(field, among):
    """The turn in degrees, and the RMS distance from it."""
    z = ([1, 1j] @ field.basis.mesh.p)[among]
    w = z + ([1, 1j] @ field.displacement())[among]
    z, w = z - z.mean(), w - w.mean()
    turn = np.angle(np.vdot(z, w))
    return abs(np.degrees(turn)), rms(abs(w - z * np.exp(1j * turn)))


def test_the_gear(data, run):
    results = run(data / "hard" / "gear", "--mask", data / "hard" / "gear_mask.png")
    degrees, distance = rigid_fit(results[-1], results[-1].valid)
    assert len(results) == 55 and results[-1].valid.mean() >= 0.8
    assert degrees == pytest.approx(11, abs=0.1) and distance <= 0.5


@pytest.mark.parametrize("flags", [[], ["--roi", 520, 20, 930, 820]])
def test_the_coupon(flags, data, run):
    field = run(data / "hard" / "coupon", *flags)[0]
    strain = field.strain(np.mgrid[522:930:6, 22:820:6])[1, 1]
    assert np.isfinite(strain).mean() >= 0.7
    assert np.nanmedian(strain) == pytest.approx(0.0037, abs=3e-4)


def subset_shift(f, g, column, row, reach=70):
    """The peak of a plain 31 px correlation, and its height."""
    subset = f[row - 15 : row + 16, column - 15 : column + 16]
    area = g[row - 15 - reach : row + 16 + reach, column - 15 - reach : column + 16 + reach]
    subset = (subset - subset.mean()) / subset.std()
    mean, square = (ndimage.uniform_filter(a, 31)[15:-15, 15:-15] for a in (area, area**2))
    score = signal.correlate(area, subset, "valid") / subset.size / np.sqrt(square - mean**2 + 1)
    i, j = np.unravel_index(score[1:-1, 1:-1].argmax(), (2 * reach - 1,) * 2)
    lines = score[i + 1, j : j + 3], score[i : i + 3, j + 1]
    between = [(a - c) / (2 * (a - 2 * b + c)) for a, b, c in lines]
    return *(np.array([j, i]) + 1 - reach + between), score.max()


def test_the_notch(data, run):
    paths = [data / "hard" / "notch" / name for name in ("f0.png", "f2.png")]
    field = run(*paths, "--roi", 230, 330, 560, 900)[0]
    x, (f, g) = np.mgrid[290:391:10, 480:731:10].reshape(2, -1), map(cdic.read_image, paths)
    subsets = np.array([subset_shift(f * 1.0, g * 1.0, *point) for point in x.T]).T
    apart = np.hypot(*(field.displacement(x) - subsets[:2]))
    assert np.isfinite(apart).mean() >= 0.8
    assert np.mean(apart[np.isfinite(apart) & (subsets[2] > 0.8)] < 1) > 0.97


def test_the_parts(data, run, capsys):
    turned, back = run(data / "hard" / "parts")
    x, y = turned.basis.mesh.p
    for part in ((y < 105), (x > 150), (y > 130) & (x < 140)):
        degrees, distance = rigid_fit(turned, part & turned.valid)
        assert degrees == pytest.approx(20, abs=0.5) and distance < 0.2
    assert np.nanmax(abs(back.u)) < 0.1
    said = capsys.readouterr()
    valid, specimen = map(
        int, re.search(r"(\d+) of (\d+) nodes valid, elements of", said.out).groups()
    )
    assert valid > 0.9 * specimen > 50 and "background" in said.out and "--strain" in said.err


def test_the_particles(data, run, capsys):
    run(data / "hard" / "particles", status=1)
    advised = re.search(r"--min-quality [\d.]+\d", capsys.readouterr().err)[0].split()
    field = run(data / "hard" / "particles", *advised)[0]
    assert field.valid.mean() > 0.4 and 4.7 < np.nanmedian(field.u[1::2]) < 6.1


@pytest.mark.parametrize(("width", "finer"), [(7, True), (60, False)])
def test_a_made_mesh_is_finer_where_the_field_needs_it(width, finer, run, tmp_path):
    def slip(y):
        return 2.5 * np.tanh((y - 101) / width)

    photos = pair(lambda x, y, k: paint(3, 2.5)(x - k * slip(y), y), (200, 220), noise=1)
    for k, photo in enumerate(photos):
        Image.fromarray(photo).save(tmp_path / f"f{k}.png")
    results = run(tmp_path, "--roi", 15, 15, 205, 185)
    assert (results.run["inputs"]["element_size"] < 18) == finer
    field = results[0]
    assert (
        field.valid.mean() > 0.95
        and np.nanmax(error(field, lambda x: [slip(x[1]), 0 * x[0]])) < 0.4
    )
