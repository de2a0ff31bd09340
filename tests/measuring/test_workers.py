"""A series shared between workers equals the serial one, even if a worker dies."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import CAMERA, write_deck, write_frames

import skfem_cdic as cdic
from skfem_cdic.cli.main import main

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.fixture
def given(tmp_path):
    return None, write_frames(tmp_path, range(17)), write_deck(tmp_path / "plate.inp")


def assert_equals_serial(folder, given):
    serial = cdic.correlate_series(*given, camera=CAMERA)
    for ours, theirs in zip(cdic.load_results(folder), serial, strict=True):
        assert ours.u == pytest.approx(theirs.u, abs=1e-4)  # the tolerance, 0.001 px


def once_a_frame_is_written(folder, action):
    done = []

    def watch():
        deadline = time.monotonic() + 120
        while not list(folder.glob("*.vtu")) and time.monotonic() < deadline:
            time.sleep(0.002)
        done.append(action())

    threading.Thread(target=watch, daemon=True).start()
    return done


def test_any_executor_and_resuming(given, tmp_path):
    cdic.run_series(None, given[1][:4], given[2], tmp_path / "out", camera=CAMERA)
    stamp = (tmp_path / "out" / "f2.vtu").stat().st_mtime_ns
    with ThreadPoolExecutor(3) as pool:
        cdic.run_series(*given, tmp_path / "out", camera=CAMERA, executor=pool)
    assert (tmp_path / "out" / "f2.vtu").stat().st_mtime_ns == stamp
    assert_equals_serial(tmp_path / "out", given)


def test_a_killed_process_loses_no_frame(given, tmp_path, caplog):
    once_a_frame_is_written(tmp_path / "out", lambda: multiprocessing.active_children()[0].kill())
    cdic.run_series(*given, tmp_path / "out", camera=CAMERA, executor=2)
    assert "A worker failed" in caplog.text
    assert_equals_serial(tmp_path / "out", given)


def test_a_dask_cluster_that_loses_a_worker(given, tmp_path):
    distributed = pytest.importorskip("distributed")
    CAMERA.save(tmp_path / "camera.json")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, cluster.get_client() as client:
        victim = next(iter(client.run(os.getpid).values()))
        killed = once_a_frame_is_written(tmp_path / "out", lambda: os.kill(victim, 9))
        flags = ["--mesh", given[2], "--camera", tmp_path / "camera.json", "-o", tmp_path / "out"]
        assert (
            main(["run", *given[1], *map(str, flags), "--scheduler", cluster.scheduler_address])
            == 0
        )
    assert killed
    assert_equals_serial(tmp_path / "out", given)
