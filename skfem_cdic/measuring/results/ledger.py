"""run.json and series.pvd: which frames a folder holds, and whether a run may write there."""

import json
import shutil
from pathlib import Path

from ...cameras.plane import Camera
from ...io.writers import write_pvd
from ...support.errors import InputError
from ...support.files import PARTIAL, Record, write_text
from .folder import Folder
from .recorder import Job

_SHARED = ("series.pvd", "overview.png")


class Ledger:
    """The records of a run's frames. `header` is the rest of run.json."""

    def __init__(self, folder: Folder, header: Record, jobs: list[Job]) -> None:
        self.folder, self.header, self.jobs = folder, header, jobs
        self.records = {job.name: job.record("pending") for job in jobs}

    def open(self, camera: Camera, overwrite: bool) -> None:
        """Take over what an interrupted run of the same command left; refuse anything else."""
        folder = self.folder
        if folder.path.exists() and not folder.path.is_dir():
            raise InputError(f"{folder.path} is a file; name a folder for the results.")
        try:
            old = folder.read_index() if folder.index.exists() else None
            obstacle = self._strangers(camera) if old is None else self._difference(old)
        except InputError:
            old, obstacle = None, "its run.json is damaged, foreign, or from a newer version"
        if obstacle and not overwrite:
            raise InputError(
                f"{folder.path} holds other results: {obstacle}. Choose another folder, or "
                "replace them with --overwrite (overwrite=True)."
            )
        if overwrite or old is None:
            self._clear(old)
        for place in (folder.path, folder.path / "smooth", folder.state, *folder.state.glob("*/")):
            for leftover in place.glob(f".*{PARTIAL}"):
                leftover.unlink()
        self.gather()

    def gather(self) -> None:
        """Enter the frames that are finished on disk."""
        for job in self.unfinished():
            record = self.folder.record(job.name)
            if record is not None and (self.folder.path / record["file"]).exists():
                self.records[job.name] = record | job.record("measured")
            else:
                self.folder.frame_state(job.name).unlink(missing_ok=True)

    def unfinished(self) -> list[Job]:
        """The frames that have been neither measured nor given up."""
        return [job for job in self.jobs if self.records[job.name]["status"] == "pending"]

    def write(self) -> None:
        """Bring run.json and the collections up to date."""
        records = list(self.records.values())
        write_text(
            self.folder.index, json.dumps(self.header | {"frames": records}, indent=1) + "\n"
        )
        steps = [
            (record["time"], record["file"]) for record in records if record["status"] == "measured"
        ]
        write_pvd(self.folder.path / "series.pvd", steps)
        if self.header["output"]["subdivide"]:
            write_pvd(self.folder.path / "smooth" / "series.pvd", steps)

    def _files(self, names: list[str]) -> list[Path]:
        names = [*_SHARED, *(f"{name}.vtu" for name in names)]
        return [
            place / name
            for place in (self.folder.path, self.folder.path / "smooth")
            for name in names
        ]

    def _strangers(self, camera: Camera) -> str | None:
        wanted = [*self._files(list(self.records)), self.folder.state]
        saved = self.folder.path / "camera.json"
        if saved.exists() and Camera.load(saved).to_dict() != camera.to_dict():
            wanted.append(saved)
        return next((f"{path.name} would be replaced" for path in wanted if path.exists()), None)

    def _difference(self, old: Record) -> str | None:
        measured = [
            record for record in old["frames"] if self.folder.frame_state(record["name"]).exists()
        ]
        if old.get("identity") != self.header["identity"]:
            if measured or any(record["status"] == "measured" for record in old["frames"]):
                return "they have another reference, mesh, camera or settings"
            return None  # a run that measured nothing has nothing to lose
        jobs = {job.name: job for job in self.jobs}
        for name in (record["name"] for record in measured):
            if name not in jobs:
                return f"they include {name}, which this run does not"
            record, now = self.folder.record(name), jobs[name].fingerprint()
            if record is not None and now is not None and record["fingerprint"] != now:
                return f"their {name} came from another image"
            if record is not None and record["time"] != jobs[name].time:
                return f"their {name} has another time"
        return None

    def _clear(self, old: Record | None) -> None:
        """Remove what runs write, and nothing else."""
        names = [record["name"] for record in old["frames"]] if old else []
        for place in ("frames", "references"):
            shutil.rmtree(self.folder.state / place, ignore_errors=True)
        for path in self._files([*names, *self.records]):
            path.unlink(missing_ok=True)
