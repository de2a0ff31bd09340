import csv
import json
import re
import shutil
import subprocess
import sys
import time

import meshio
import numpy as np
import pytest
from helpers import CAMERA, DATA, SHAPE, frame, loaded, write_deck, write_frames
from PIL import Image

import skfem_cdic as cdic
from skfem_cdic import synthetic
from skfem_cdic.cli.main import main


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_frames(tmp_path, range(3))
    write_deck(tmp_path / "plate.inp")
    CAMERA.save("camera.json")
    return tmp_path


@pytest.fixture
def measured(here, no_pictures):
    assert command("run f0.png f1.png f2.png --mesh plate.inp --camera camera.json -o out") == 0
    return cdic.load_results("out")


def command(line):
    return main(line.split())


def table(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def test_help_and_import_load_nothing_heavy():
    code = """import sys, skfem_cdic.cli.main as m
try: m.main(["run", "--help"])
except SystemExit: print(sorted({"numpy", "numba", "vtkmodules", "matplotlib"} & set(sys.modules)))
import skfem_cdic; skfem_cdic.correlate
print(sorted({"vtkmodules", "matplotlib"} & set(sys.modules)))"""
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    assert "--element-size" in printed and printed.split()[-2:] == ["[]", "[]"]


def test_every_public_name_exists():
    assert all(getattr(cdic, name).__doc__ for name in cdic.__all__)


@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--roi 20 20 180 140 --element-size 16 --basis quadratic --interpolation cfe "
        "--grey-psa 2 2 6",
        "--mask mask.png --smoothing 50 --spline-order 4 --mode-tolerance 0.001",
    ],
)
def test_meshes_made_here_are_in_pixels_or_in_the_pixel_size_with_y_up(here, flags):
    Image.fromarray(np.hypot(*(np.indices(SHAPE).T - [80, 100]).T) < 70).save("mask.png")
    assert (
        command(f"run f0.png f2.png -o px {flags}")
        == command(f"run f0.png f2.png -o mm --pixel-size 0.1 {flags}")
        == 0
    )
    px, mm = (meshio.read(f"{name}/f2.vtu") for name in ("px", "mm"))
    exact = loaded(2)(CAMERA.to_mesh(px.points[:, :2].T)).T * [10, -10]
    assert np.median(np.abs(px.point_data["displacement"][:, :2] - exact)) < 0.015
    assert mm.points[:, :2] == pytest.approx(([0, 159] + px.points[:, :2] * [1, -1]) / 10)
    assert mm.point_data["displacement"] == pytest.approx(
        px.point_data["displacement"] * [0.1, -0.1, 0], abs=1e-3, nan_ok=True
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("gone.png f1.png", "gone.png does not exist"),
        ("f0.png plate.inp", "plate.inp is not a readable image"),
        ("f0.png small.png", "small.png is 20 x 20"),
        ("f0.png", "at least one deformed"),
        ("f0.png g*.png", "No file matches"),
        ("f0.png f1.png --mesh plate.inp", "camera"),
        ("f0.png f1.png --camera camera.json", "--mesh"),
        ("f0.png f1.png --roi 0 0 900 90", "off the image"),
        ("f0.png f1.png --roi 90 0 10 90", "empty"),
        ("f0.png f1.png --element-size 0", "element size"),
        ("f0.png f1.png --smoothing -1", "smoothing"),
        ("f0.png f1.png -p 7", "p=7"),
        ("f0.png f1.png --pixel-size nan", "pixel size"),
        ("f0.png f1.png f2.png --times 2 1", "rise"),
        ("f0.png f1.png --threads 0", "threads"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(here, flags, message, capsys):
    Image.fromarray(frame(0)[:20, :20]).save("small.png")
    assert command(f"run {flags} -o out") == 2
    assert re.search(f"error: .*{message}", capsys.readouterr().err)
    assert not (here / "out").exists()


def test_a_failed_frame_exits_with_1_and_is_retried(here, no_pictures, capsys):
    good = (here / "f1.png").read_bytes()
    (here / "f1.png").write_bytes(good[:500])
    assert command("run f0.png f2.png f1.png -o out --time-step 0.5") == 1
    records = json.loads((here / "out" / "run.json").read_text())["frames"]
    assert [(r["status"], r["time"]) for r in records] == [("failed", 0.5), ("measured", 1)]
    assert "f1.png" in records[0]["error"] and "f1.png" in capsys.readouterr().err
    (here / "f1.png").write_bytes(good)
    assert command("run f0.png f2.png f1.png -o out --time-step 0.5") == 0


def test_a_killed_run_resumes(here, no_pictures):
    line = ["run", *write_frames(here, range(25)), "-o", "out", "-q"]
    with subprocess.Popen([sys.executable, "-m", "skfem_cdic", *line]) as process:
        while not (here / "out" / "f3.vtu").exists() and process.poll() is None:
            time.sleep(0.002)
        process.kill()
    assert all(field.converged for field in cdic.load_results("out"))
    stamps = {
        path: path.stat().st_mtime_ns for path in (here / "out" / "state" / "frames").glob("*.npz")
    }
    assert 2 <= len(stamps) < 24
    assert main(line) == 0 and len(cdic.load_results("out")) == 24
    assert stamps == {path: path.stat().st_mtime_ns for path in stamps}


def test_control_points_give_a_camera_and_an_overlay(here, capsys):
    (here / "points.csv").write_text("x;y;column;row\n0;0;20;140\n16;0;180;140\n0;12,0;20;20")
    line = "camera f0.png --mesh plate.inp --control-points points.csv --unit mm -o fitted.json"
    assert command(line) == 0 and "misfit 0.00 px" in capsys.readouterr().out
    assert cdic.Camera.load("fitted.json").matrix == pytest.approx(CAMERA.matrix, abs=1e-9)
    assert (here / "fitted-overlay.png").exists() and command(line) == 2


def test_boundary_blocks(measured, here):
    def block(flags):
        assert command(f"boundary out {flags} -o bc.inp") == 0
        return (here / "bc.inp").read_text()

    rows = np.loadtxt(block("--nodes left").splitlines()[2:], delimiter=",")
    assert rows[:4, :3].tolist() == [[101, 1, 1], [101, 2, 2], [102, 1, 1], [102, 2, 2]]
    assert rows[:, 3] == pytest.approx(measured[-1].u[:14])
    assert (
        block("--where x=min")
        == block("--nodes Left --frame 2")
        != block("--nodes Left --frame f1")
    )
    assert block("--where all --frame all").count("*END STEP") == 2
    assert command("boundary out --where x=16,y<3 --frame all -o bc.csv") == 0
    assert [(row["label"], row["frame"]) for row in table("bc.csv")] == [
        (n, f) for f in ("f1", "f2") for n in ("157", "158")
    ]
    for flags in ("--nodes top", "--where x=3.3,y=5", "--where left", "--nodes Left --frame 9", ""):
        assert command(f"boundary out {flags} -o bad.inp") == 2


def test_boundary_names_instances_and_skips_invalid_nodes(here):
    assert main(["boundary", str(DATA / "format_1"), "--nodes", "Left", "-o", "bc.inp"]) == 0
    assert re.findall(r"(\S+), 2, 2", (here / "bc.inp").read_text()) == [
        "Plate-1.1",
        "Plate-1.4",
        "Plate-1.7",
    ]
    hidden = np.where(np.indices(SHAPE)[0] < 45, 0, frame(2))
    fields = cdic.correlate_series(frame(0), [frame(1), hidden], "plate.inp", camera=CAMERA)
    assert 0 < cdic.write_boundary(fields, "bc.inp", "Left") < 7
    assert (
        "nan" not in (here / "bc.inp").read_text() and "107," not in (here / "bc.inp").read_text()
    )


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX (ccx) is not installed")
def test_calculix_runs_our_block_and_comes_back_through_compare(measured, here, capsys):
    assert command("boundary out --where all --frame all -o steps.inp") == 0
    material = (
        "*MATERIAL, NAME=M\n*ELASTIC\n1000., 0.3333\n*SOLID SECTION, ELSET=EALL, MATERIAL=M\n0.1\n"
    )
    (here / "job.inp").write_text(
        f"*INCLUDE, INPUT=plate.inp\n{material}*INCLUDE, INPUT=steps.inp\n"
    )
    subprocess.run(["ccx", "job"], check=True, capture_output=True)
    assert command("compare out job.frd") == 0
    scores = re.findall(r"chi-squared (\S+),", capsys.readouterr().out)
    assert len(scores) == 2 and all(0.5 < float(score) < 2.5 for score in scores)


def test_compare_one_folder_with_another(measured, here, capsys):
    clean = {
        f"f{k}": synthetic.photograph(SHAPE, loaded(k), camera=CAMERA, bits=None) for k in range(3)
    }
    cdic.run_series(None, clean, "plate.inp", "clean", camera=CAMERA)
    assert command("compare out clean/series.pvd") == 0
    scores = re.findall(r"chi-squared (\S+),", capsys.readouterr().out)
    assert [float(score) for score in scores] == pytest.approx([1, 1], abs=0.35)
    assert (here / "out" / "comparison" / "report.html").read_text().count("<img") == 3
    assert command("compare out clean/series.pvd -o out") == 2


def test_export(measured):
    assert (
        command("export out --extensometer 2 6 14 6 -o e.csv")
        == command("export out --gauge 8 6 4 4 90 -o g.csv")
        == 0
    )
    readings = [float(row["strain [-]"]) for name in ("e.csv", "g.csv") for row in table(name)]
    assert readings == pytest.approx([0.003, 0.006, -0.001, -0.002], abs=2e-4)
    assert (
        command("export out --line 0 6 16 6 --frame 1 -o l.csv")
        == command("export out --uncertainty -o n.csv")
        == 0
    )
    assert float(table("l.csv")[-1]["ux [mm]"]) == pytest.approx(0.098, abs=0.003)
    assert (
        table("n.csv")[0]["label"] == "101" and float(table("n.csv")[0]["ux_uncertainty [mm]"]) > 0
    )
