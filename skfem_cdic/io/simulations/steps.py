"""Simulated displacements from result files, one step at a time."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from ...support.errors import InputError
from ...support.files import PathLike, existing
from ..meshes import exodus, guarded_meshio
from ..meshes.model import Model
from ..meshes.reading import from_meshio
from ..tables import read_table
from . import calculix

_NAMES = (
    "displacement",
    "displacements",
    "u",
    "disp",
    "displ",
    "depl",
    "dis",
    "spatialdisplacement",
)
_AXES = (("x", "y", "z"), ("1", "2", "3"), ("0", "1", "2"))


@dataclass(frozen=True)
class Snapshot:
    """Displacements at one step: on a mesh of its own, or by the names of the measured nodes."""

    values: np.ndarray  #: (nodes, 2) in the mesh's axes, or (nodes, 3) in space
    model: Model | None = None
    names: np.ndarray | None = None


@dataclass(frozen=True)
class Step:
    """A time, and how to read its displacements."""

    time: float
    read: Callable[[], Snapshot]


def read_steps(path: PathLike, array: str | None = None) -> list[Step]:
    """The steps in a result file. `array` names the displacement, if its name is unusual."""
    path = existing(path)
    suffix = path.suffix.lower()
    if suffix == ".pvd":
        return _collection(path, array)
    if suffix in (".frd", ".dat"):
        listed = [
            (time, Snapshot(u, names=labels.astype(str)))
            for time, labels, u in calculix.read_steps(path)
        ]
        return [Step(time, partial(replace, snapshot)) for time, snapshot in listed]
    if suffix in (".csv", ".txt", ".tsv", ".rpt"):
        return _table(path)
    if suffix in exodus.SUFFIXES:

        def read(k: int) -> Snapshot:
            return _snapshot(exodus.read_step(path, k), path, array)

        return [Step(time, partial(read, k)) for k, time in enumerate(exodus.read_times(path))]
    if (
        suffix in (".xdmf", ".xmf")
        and _xml(path).find(".//Grid[@CollectionType='Temporal']") is not None
    ):
        return _xdmf_series(path, array)
    return [Step(1.0, lambda: _snapshot(guarded_meshio.read(path), path, array))]


def _xml(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path} is not valid XML ({error}); export it again.") from None


def _simple(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


def _displacement(data: Mapping[str, np.ndarray], path: Path, array: str | None) -> np.ndarray:
    arrays = {_simple(name): np.asarray(data[name]) for name in data}
    for name in _NAMES if array is None else [_simple(array)]:
        if name in arrays and arrays[name].shape[1:] in ((2,), (3,), (6,)):
            return arrays[name][:, :3].astype(float)  # a shell's last three are rotations
        for axes in _AXES:
            parts = [arrays[name + axis].ravel() for axis in axes if name + axis in arrays]
            if (
                all(name + axis in arrays for axis in axes[:2]) and name + "0" not in arrays
            ) or len(parts) == 3:
                return np.column_stack(parts).astype(float)
    listed = ", ".join(f"{name} {np.shape(data[name])[1:] or ''}".strip() for name in data)
    raise InputError(
        f"{path} has no nodal vector named {array or 'displacement, U or the like'}. "
        f"Its point data are: {listed or 'none'}. Name the right one with --array (array=)."
    )


def _snapshot(mesh: meshio.Mesh, path: Path, array: str | None) -> Snapshot:
    values = _displacement(mesh.point_data, path, array)
    if len(values) != len(mesh.points):
        raise InputError(
            f"{path} is damaged: it has more or fewer values than nodes. Export it again."
        )
    return Snapshot(values, from_meshio(mesh, path))


def _collection(path: Path, array: str | None) -> list[Step]:
    files: dict[float, Path] = {}
    for k, entry in enumerate(_xml(path).iter("DataSet")):
        try:
            time = float(entry.get("timestep", k))
        except ValueError:
            time = np.nan
        if not np.isfinite(time) or time in files:
            raise InputError(
                f"{path} has a bad time, or several parts for one. Merge the parts in ParaView."
            )
        files[time] = path.parent / entry.get("file", "").replace("\\", "/")
    if not files or any(file.suffix.lower() == ".pvd" for file in files.values()):
        raise InputError(f"{path} lists no result files; export the series again.")
    return [
        Step(time, partial(lambda f: read_steps(f, array)[-1].read(), files[time]))
        for time in sorted(files)
    ]


def _xdmf_series(path: Path, array: str | None) -> list[Step]:
    cure = "Export it again, or as a .pvd series."

    def read(k: int) -> Snapshot:
        with guarded_meshio.quietly(path, cure), meshio.xdmf.TimeSeriesReader(path) as reader:
            mesh = meshio.Mesh(*reader.read_points_cells())
            mesh.point_data = reader.read_data(k)[1]
        return _snapshot(mesh, path, array)

    with guarded_meshio.quietly(path, cure):
        stamps = _xml(path).findall(".//Grid[@CollectionType='Temporal']/Grid/Time")
        return [
            Step(float(stamp.attrib["Value"]), partial(read, k)) for k, stamp in enumerate(stamps)
        ]


def _table(path: Path) -> list[Step]:
    table = read_table(path, 2)
    label = table.find("label", "nodelabel", "node", "nodeid", "nodenumber", "id", "nid")
    spellings: list[tuple[str, ...]] = [
        ("ux", "uy", "uz"),
        ("u1", "u2", "u3"),
        ("uu1", "uu2", "uu3"),
        ("u", "v", "w"),
    ]
    spellings += [
        tuple(name + axis for axis in axes) for name in (*_NAMES, "d") for axes in _AXES[::-1]
    ]
    found = ([table.find(name) for name in names] for names in spellings)
    columns = next(
        ([c for c in three if c is not None] for three in found if None not in three[:2]), None
    )
    if not table.headings and {len(cells) for _, cells in table.rows} in ({3}, {4}):
        label, columns = 0, list(range(1, len(table.rows[0][1])))
    if label is None or columns is None:
        raise InputError(
            f"{path} needs the columns label, ux and uy (or Node Label, U1 and U2), but has "
            f"{', '.join(table.headings) or 'no headings'}. Name them so."
        )
    values = table.numbers(columns, gaps=True).T
    names = np.array(table.labels(label))
    if (instance := table.find("instance", "partinstancename")) is not None:
        names = np.char.add(np.char.add(table.text(instance), "."), names)
    clock = table.find("time")
    times = np.ones(len(names)) if clock is None else table.numbers([clock])[0]
    steps = []
    for time in np.unique(times):
        rows = times == time
        unique, counts = np.unique(names[rows], return_counts=True)
        if len(np.unique(np.column_stack([names[rows], values[rows]]), axis=0)) > len(unique):
            raise InputError(
                f"{path} gives node {unique[counts.argmax()]} different displacements. Keep one "
                "step, or add a column headed time."
            )
        steps.append(Step(float(time), partial(Snapshot, values[rows], None, names[rows])))
    return steps
