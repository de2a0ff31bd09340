"""Measure consecutive frames and write each into a result folder."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...io.images.frames import Frame
from ..correlator import Correlator
from ..field import Field
from ..series import Follower
from . import store
from .folder import Folder, Record


@dataclass(frozen=True)
class Job:
    """One frame of a run."""

    frame: Frame
    name: str
    time: float

    def record(self, status: str) -> Record:
        """The start of its entry in run.json."""
        source = None if self.frame.path is None else str(self.frame.path)
        return {
            "name": self.name,
            "status": status,
            "time": self.time,
            "source": source,
            "page": self.frame.page,
        }


class Recorder:
    """A `Follower` that writes what it measures. `output` holds the keywords of `Field.save`."""

    def __init__(self, folder: Folder, output: Record, updating: bool) -> None:
        self.folder, self.output = folder, output
        self.follower = Follower(folder.correlator, updating)
        self.reference_name: str | None = None
        #: the latest good frame, or the latest of all while there is none
        self.shown: Field | None = None

    def continue_from(self, record: Record) -> None:
        """Carry on as if this finished frame had just been measured."""
        folder, self.reference_name = self.folder, record["reference"]
        self.follower.correlator = Correlator(
            folder.reference(self.reference_name), folder.correlator.noise
        )
        self.follower.fresh_loss = record["fresh_loss"]
        self.follower.remember(folder.field(record["name"])._measurement)

    def take(self, jobs: list[Job]) -> Iterator[Record]:
        """Each frame's record, once its files are whole."""
        for job in jobs:
            before = self.follower.correlator
            field = self.follower.take(job.frame, job.time, job.name)
            if self.follower.correlator is not before:
                self.reference_name = job.name
                image = self.follower.correlator.reference.image
                store.write_arrays(self.folder.reference_state(job.name), {"reference": image})
            if field.converged or self.shown is None or not self.shown.converged:
                self.shown = field
            outcome = {"converged": field.converged, "iterations": field.iterations}
            if field.error:
                yield job.record("failed") | outcome | {"error": field.error}
            else:
                yield self._write(job, field, job.record("measured") | outcome)

    def _write(self, job: Job, field: Field, record: Record) -> Record:
        record |= {
            "file": f"{job.name}.vtu",
            "residual": field.residual,
            "valid_share": float(field.valid.mean()),
            "smoothing": field.smoothing,
            "reference": self.reference_name,
            "fresh_loss": self.follower.fresh_loss,
            "fingerprint": job.frame.fingerprint(),
        }
        plain: Record = self.output | {"subdivide": 0}
        field.save(self.folder.path / record["file"], **plain)
        if self.output["subdivide"]:
            field.save(self.folder.path / "smooth" / record["file"], **self.output)
        store.write_arrays(self.folder.frame_state(job.name), store.pack_frame(field, record))
        return record
