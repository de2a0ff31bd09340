"""Mesh files to scikit-fem meshes."""

from dataclasses import replace
from itertools import groupby

import meshio
import numpy as np
import skfem

from ...basis.rings import distinct_rows
from ...support.errors import InputError
from ...support.files import PathLike, existing
from . import exodus, guarded_meshio, nastran
from .abaqus import read_deck
from .model import CORNERS, Model, check_count


def read_mesh(path: PathLike) -> skfem.Mesh:
    """The flat surface mesh in a file, on its corner nodes.

    It is a `MeshQuad` if every cell is a convex quad. Otherwise it is a `MeshTri`, with each quad
    cut in two. Sets become `mesh.boundaries` and `mesh.subdomains`. `mesh.model` keeps the file's
    own nodes, cells, labels and sets, and results are written on those.
    """
    path = existing(path)
    if path.suffix.lower() == ".inp":
        model = read_deck(path)
    elif path.suffix.lower() in nastran.SUFFIXES:
        model = nastran.read_bulk_data(path)
    elif path.suffix.lower() in exodus.SUFFIXES:
        model = from_meshio(exodus.read_step(path, None), path)
    else:
        model = from_meshio(guarded_meshio.read(path), path)
    try:
        return model.mesh()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def from_meshio(mesh: meshio.Mesh, name: object) -> Model:
    """The surface cells of a meshio mesh, with its labels and sets."""
    check_count(len(mesh.points), name)
    types = sorted({block.type for block in mesh.cells if len(block)})
    if solids := [block.type for block in mesh.cells if block.dim == 3 and len(block)]:
        raise InputError(
            f"{name} is a solid mesh ({solids[0]} cells), and a camera sees only a surface. "
            "Export just the flat face in view."
        )
    surface = [k for k, block in enumerate(mesh.cells) if block.dim == 2 and len(block)]
    if not surface or any(mesh.cells[k].type not in CORNERS for k in surface):
        raise InputError(
            f"{name} has these cells: {', '.join(types) or 'none'}. Give linear or quadratic "
            "triangles or quads. (Gmsh saves a surface only if it is in a physical group.)"
        )
    points = np.asarray(mesh.points)
    if (
        points.ndim != 2
        or points.shape[1] not in (2, 3)
        or any(
            not _indexes(block.data, len(points))
            for block in mesh.cells
            if block.dim == 2 and len(block)
        )
    ):
        raise InputError(f"{name} is damaged: its cells use nodes that it lacks. Export it again.")

    # Gmsh 2.2 repeats an element for each physical group that it is in.
    blocks = []
    for kind, run in groupby(surface, lambda k: mesh.cells[k].type):
        members = list(run)
        blocks.append(
            (kind, np.concatenate([mesh.cells[k].data for k in members]).astype(np.int64))
        )
    everything = np.concatenate(
        [np.pad(c, [(0, 0), (0, 9 - c.shape[1])], "edge") for _, c in blocks]
    )
    first, kinds = distinct_rows(np.sort(everything, axis=1))
    kept = np.isin(np.arange(len(kinds)), first)
    numbers = (np.cumsum(kept) - 1)[first[kinds]]
    split = np.split(kept, np.cumsum([len(cells) for _, cells in blocks]))
    blocks = [
        (kind, cells[keep])
        for (kind, cells), keep in zip(blocks, split, strict=False)
        if keep.any()
    ]
    parts = np.split(numbers, np.cumsum([len(mesh.cells[k]) for k in surface]))
    renumbered = dict(zip(surface, parts, strict=False))

    model = Model.unlabelled(points, blocks)
    for key, nodes in mesh.point_sets.items():
        if _indexes(np.asarray(nodes), len(points)):
            model.node_sets[key] = np.asarray(nodes)
    for key, picks in _cell_sets(mesh).items():
        chosen = [
            (k, np.asarray(pick, int))
            for k, pick in enumerate(picks[: len(mesh.cells)])
            if pick is not None
        ]
        chosen = [(k, pick) for k, pick in chosen if _indexes(pick, len(mesh.cells[k]))]
        if chosen:
            nodes = np.concatenate([mesh.cells[k].data[pick].ravel() for k, pick in chosen])
            model.node_sets.setdefault(key, np.unique(nodes))
        if cells := [renumbered[k][pick] for k, pick in chosen if k in renumbered]:
            model.cell_sets[key] = np.concatenate(cells)
    labels = guarded_meshio.labels_in(mesh.point_data)
    return model if labels is None else replace(model, labels=labels)


def _indexes(values: np.ndarray, count: int) -> bool:
    return (
        values.size > 0 and values.dtype.kind in "iu" and values.min() >= 0 and values.max() < count
    )


def _cell_sets(mesh: meshio.Mesh) -> dict[str, list]:
    """For each name, the cells that it picks in each block."""
    sets = {name: picks for name, picks in mesh.cell_sets.items() if not name.startswith("gmsh:")}
    tags = mesh.cell_data.get("gmsh:physical", [])
    if len(tags) == len(mesh.cells):
        named = {
            (int(v[1]), int(v[0])): name
            for name, v in mesh.field_data.items()
            if np.shape(v) == (2,)
        }
        used = {
            (block.dim, int(tag))
            for block, t in zip(mesh.cells, tags, strict=True)
            for tag in np.unique(t)
            if tag
        }
        for dim, tag in sorted(used):
            name = named.get((dim, tag), f"{('point', 'curve', 'surface')[min(dim, 2)]} {tag}")
            picks = zip(mesh.cells, tags, strict=True)
            sets.setdefault(
                name, [np.flatnonzero((t == tag) & (block.dim == dim)) for block, t in picks]
            )
    return sets
