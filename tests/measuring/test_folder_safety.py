"""A result folder stays true: through second runs, slips, and files that were cut off."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import pyvista
import skfem
from helpers import CAMERA, DATA, frame, write_frames
from PIL import Image
from released import motion, readings
from scenes import paint, shoot

import skfem_cdic as cdic
from skfem_cdic import InputError
from skfem_cdic.cli.main import main
from skfem_cdic.measuring.results.packing import pack, unpack

MESH = cdic.rectangle_mesh(0, 0, 16, 12, 2)

pytestmark = pytest.mark.usefixtures("no_pictures")


def run(paths, folder, basis=MESH, **options):
    return cdic.run_series(None, paths, basis, folder, camera=CAMERA, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_second_run_is_refused_while_the_first_writes(tmp_path):
    frames, refusals = [frame(k) for k in range(3)], []

    def intrude(done, total):
        with pytest.raises(InputError, match="Another run") as refusal:
            run(frames[:2], tmp_path, overwrite=True, smoothing=60)
        refusals.append(refusal)

    assert len(run(frames, tmp_path, progress=intrude)) == 2 and refusals
    assert cdic.load_results(tmp_path)[0].smoothing is None


def test_a_killed_run_leaves_no_lock(tmp_path):
    script = (
        "import sys; from skfem_cdic.measuring.results.ledger import Folder, locked\n"
        "with locked(Folder(sys.argv[1])): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(InputError, match="Another run"):
            run([frame(0), frame(1)], tmp_path)
        other.kill()
    assert len(run([frame(0), frame(1)], tmp_path)) == 1


def test_overwrite_deletes_nothing_for_a_bad_argument(tmp_path):
    paths, out = write_frames(tmp_path, range(3)), tmp_path / "out"
    run(paths, out)
    before, linear = contents(out), skfem.Basis(MESH, skfem.ElementVector(MESH.elem()))
    for given, options in (
        (paths, {"guess": [1, 2, 3]}),
        (paths, {"guess": (np.nan, 0)}),
        ([0 * frame(0), frame(1)], {}),
        ([np.nan * frame(0), frame(1)], {}),
        ([1e30 * frame(0), frame(1)], {}),
        (paths, {"executor": 0}),
        (paths, {"executor": "many"}),
        (paths, {"times": [2, 1]}),
        (paths, {"inputs": {"rig": object()}}),
        (paths, {"basis": linear, "adaptive": True}),
        ([*paths, tmp_path / "mistyped.png"], {}),
        ([frame(0), frame(1)[:90], frame(2)[:90]], {}),
    ):
        with pytest.raises(InputError):
            run(given, out, overwrite=True, **options)
        assert contents(out) == before, options


@pytest.mark.parametrize("change", [{"update_reference": False}, {"guess": (0.05, 0)}])
def test_every_setting_is_part_of_the_identity(change, tmp_path):
    run([frame(0), frame(1)], tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="settings"):
        run([frame(0), frame(1)], tmp_path, **change)
    assert contents(tmp_path) == before


@pytest.fixture(scope="module")
def worn(tmp_path_factory):
    def scene(x, y, k):
        return (1 - k / 7) * paint(1)(x - k / 3, y) + k / 7 * paint(2)(x - k / 3, y)

    frames = {f"f{k}": shoot(lambda x, y, k=k: scene(x, y, k), (90, 110), k) for k in range(6)}
    folder = tmp_path_factory.mktemp("worn")

    def again(where):
        return cdic.run_series(
            None, frames, cdic.rectangle_mesh(10, 10, 100, 80, 24), where, subdivide=2
        )

    return again(folder), again


@pytest.mark.parametrize("keep", [0.5, 0])
@pytest.mark.parametrize(
    "pattern",
    ["f2.vtu", "smooth/f2.vtu", "run.json", "state/setup.npz", "state/*/f2.npz", "state/ref*/*"],
)
def test_running_again_repairs_a_file_that_was_cut_off(pattern, keep, worn, tmp_path):
    whole, again = worn
    folder = shutil.copytree(whole.path, tmp_path / "copy")
    path, stamp = sorted(folder.glob(pattern))[0], (folder / "f1.vtu").stat().st_mtime_ns
    path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    mended = again(folder)
    assert (folder / "f1.vtu").stat().st_mtime_ns == stamp
    for ours, theirs in zip(mended, whole, strict=True):
        assert ours.u == pytest.approx(theirs.u, abs=0.03, nan_ok=True)
    for name in ("f2.vtu", "smooth/f2.vtu"):
        written = [pyvista.read(home / name)["displacement"] for home in (folder, whole.path)]
        assert np.allclose(*written, atol=0.01, equal_nan=True)


@pytest.mark.parametrize(
    ("noise", "size", "depth"), [(2, 16, 1), (0.4, 16, 1), (2, 9, 1), (2, 16, 64)]
)
def test_a_frames_state_is_no_larger_than_its_photo(noise, size, depth, tmp_path):
    photos = cdic.synthetic.pair(
        (200, 260), lambda x: [0.3, 0], noise=noise * depth, bits=8 if depth == 1 else 14
    )
    Image.fromarray(photos[1]).save(tmp_path / "g.png", optimize=True)
    mesh = cdic.image_mesh(photos[0], size)
    stored = cdic.run_series(photos[0], tmp_path / "g.png", mesh, tmp_path / "out")[0]
    assert (tmp_path / "out/state/frames/g.npz").stat().st_size <= (
        tmp_path / "g.png"
    ).stat().st_size
    live = cdic.correlate(*photos, mesh)
    assert stored.noise == pytest.approx(live.noise, rel=0.02)
    assert np.nanmax(abs(stored.residual_image - live.residual_image)) < 0.6 * live.residual


def test_packing_keeps_nan_sign_and_outliers():
    values = np.array([[0, -0.26, np.nan], [300, -9000, 0.74]], "f4")
    expected = [[0, -0.5, np.nan], [300, -9000, 0.5]]
    assert np.array_equal(unpack(pack(values, 0.5), 0.5, (2, 3)), expected, equal_nan=True)


def test_a_folder_of_format_2_still_opens():
    results = cdic.load_results(DATA / "format_2")
    assert results.run["format_version"] == 2 and results[-1].updated.any()
    with np.load(DATA / "format_2.npz") as stored:
        for key, values in readings(results[-1]).items():
            assert values == pytest.approx(stored[key], rel=1e-3, abs=1e-9, nan_ok=True), key
    written = pyvista.read(DATA / "format_2" / f"{results.names[-1]}.vtu")
    assert np.array_equal(results[-1].reason, written["reason"])


def test_a_folder_of_format_1_takes_more_frames(tmp_path):
    folder = shutil.copytree(DATA / "first_release" / "adaptive", tmp_path / "old")
    frames = [
        cdic.synthetic.photograph((72, 88), motion(k, False), noise=1.5, seed=k) for k in range(3)
    ]
    with np.load(folder / "state" / "setup.npz") as setup:
        if not np.array_equal(setup["reference"], frames[0]):
            pytest.skip("this platform rounds the synthetic photos differently")
    before, mesh = cdic.load_results(folder)[0].u, cdic.rectangle_mesh(8, 8, 80, 62, 18)
    with pytest.raises(InputError, match="settings"):
        cdic.run_series(None, frames, mesh, folder, adaptive=True, update_reference=False)
    results = cdic.run_series(None, frames, mesh, folder, adaptive=True)
    assert len(results) == 2 and np.array_equal(results[0].u, before)
    assert json.loads((folder / "run.json").read_text())["format_version"] == 2


@pytest.mark.usefixtures("no_pictures")
def test_a_resumed_run_keeps_a_default_size_that_was_not_recorded(tmp_path):
    paths, out = write_frames(tmp_path, range(4)), tmp_path / "out"
    # No default is odd, so this stands for a size that an earlier release chose.
    mesh = cdic.image_mesh(paths[0], 27)
    cdic.run_series(paths[0], paths[1:2], mesh, out)
    for count in (3, 4):
        assert main(["run", *paths[:count], "-o", str(out)]) == 0
        results = cdic.load_results(out)
        assert len(results) == count - 1 and np.array_equal(results.mesh.p, mesh.p)


@pytest.mark.usefixtures("no_pictures")
def test_a_size_that_was_given_must_be_given_again(tmp_path, capsys):
    line = ["run", *write_frames(tmp_path, range(2)), "-o", str(tmp_path / "out")]
    assert main([*line, "--element-size", "27"]) == 0
    assert main(line) == 2
    assert "holds other results" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--element-size", "0.2"], "in pixels"),
        (["--element-size", "2"], "in pixels"),
        (["--element-size", "1e9"], "larger than the photo"),
        (["--roi", "10", "10", "11", "11"], "--roi covers"),
        (["--threads", "100000"], "threads"),
        (["--workers", "100000"], "--workers"),
    ],
)
def test_absurd_numbers_are_refused_before_any_work(flags, message, tmp_path, capsys, monkeypatch):
    monkeypatch.delattr(cdic.ConvolutionBasis, "__init__")
    assert main(["run", *write_frames(tmp_path, [0, 1]), "-o", str(tmp_path / "out"), *flags]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_cluster_without_workers_says_what_it_waits_for(caplog):
    distributed = pytest.importorskip("distributed")
    from skfem_cdic.measuring.results.workers import dask_cluster

    options = {"n_workers": 0, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, dask_cluster(cluster.scheduler_address):
        assert "no workers" in caplog.text and "dask worker" in caplog.text
