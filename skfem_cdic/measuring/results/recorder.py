"""Measure consecutive frames and write each into a result folder."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...io.images.frames import Frame
from ...support.files import Record
from ..field import Field, measurement_of
from ..series import Series
from . import store
from .folder import Folder


@dataclass(frozen=True)
class Job:
    """One frame of a run."""

    views: tuple[Frame, ...]
    name: str
    time: float

    def record(self, status: str) -> Record:
        """The start of its entry in run.json."""
        first = self.views[0]
        where = {"source": first.path and str(first.path), "page": first.page}
        return {"name": self.name, "status": status, "time": self.time} | where

    def fingerprint(self) -> str | None:
        """Changes with any of its images. None if one cannot be read."""
        digests = [digest for view in self.views if (digest := view.fingerprint())]
        return " ".join(digests) if len(digests) == len(self.views) else None


class Recorder:
    """A `Series` that writes what it measures. `output` holds the keywords of `Field.save`."""

    def __init__(self, folder: Folder, output: Record, updating: bool) -> None:
        self.folder, self.output = folder, output
        self.series = Series(folder.correlator, updating)
        self.reference_name: str | None = None
        #: the latest good frame, or the latest of all while there is none
        self.shown: Field | None = None

    def continue_from(self, record: Record) -> None:
        """Carry on as if this finished frame had just been measured."""
        self.reference_name, self.series.fresh_loss = record["reference"], record["fresh_loss"]
        self.series.correlator = self.folder.updated(self.reference_name)
        self.series.remember(measurement_of(self.folder.field(record["name"])))

    def take(self, jobs: list[Job]) -> Iterator[Record]:
        """Each frame's record, once its files are whole."""
        for job in jobs:
            before = self.series.correlator
            field = self.series.take(job.views, job.time, job.name)
            if self.series.correlator is not before:
                self.reference_name = job.name
                views = enumerate(self.series.correlator.reference.views)
                images = {store.of_view("reference", k): view.photo.image for k, view in views}
                store.write_arrays(self.folder.reference_state(job.name), images)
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
            "fresh_loss": self.series.fresh_loss,
            "fingerprint": job.fingerprint(),
        }
        plain: Record = self.output | {"subdivide": 0}
        field.save(self.folder.path / record["file"], **plain)
        if self.output["subdivide"]:
            field.save(self.folder.path / "smooth" / record["file"], **self.output)
        store.write_arrays(
            self.folder.frame_state(job.name), store.pack_frame(measurement_of(field), record)
        )
        return record
