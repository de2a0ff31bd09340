"""The arrays in a result folder's `state`, from which fields are rebuilt. No pickle is used."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
import skfem

from ...basis.convolution import ConvolutionBasis, scalar_element
from ...basis.shapes import ConvolutionShapes
from ...cameras.plane import Camera
from ...correlation.measurement import Measurement
from ...correlation.settings import Settings
from ...imaging.noise import Noise
from ...io.meshes.model import Model, model_of
from ...support.errors import InputError
from ...support.files import Record, replacing
from ..correlator import Correlator
from ..field import Field
from ..inputs import reference_of

T = TypeVar("T")
Arrays = dict[str, np.ndarray]

_ELEMENTS = ("TriP1", "TriP2", "TriP3", "TriP4", "TriP1B", "TriP2B", "Quad1", "Quad2", "QuadS2")


def of_view(name: str, number: int) -> str:
    """The key of something that each view has."""
    return f"{name}_view{number}" if number else name


def per_view(stored: Mapping[str, T], name: str) -> list[T]:
    """Its values."""
    return [stored[key] for k in range(len(stored)) if (key := of_view(name, k)) in stored]


def write_arrays(path: Path, arrays: Arrays) -> None:
    """Write a .npz file, all or nothing."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_arrays(path: Path, only: tuple[str, ...] | None = None) -> Arrays:
    """Read a .npz file."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            return {name: stored[name] for name in only or stored.files}
    except Exception as error:
        raise InputError(
            f"{path} is missing or damaged ({error}). Copy the whole result folder, or run again."
        ) from error


def digest(arrays: Arrays) -> str:
    """Changes with any value in `arrays`."""
    total = hashlib.sha1()
    for name in sorted(arrays):
        total.update(f"{name}{arrays[name].dtype.str}{arrays[name].shape}".encode())
        total.update(arrays[name].tobytes())
    return total.hexdigest()


def pack_setup(correlator: Correlator) -> Arrays:
    """The reference, mesh, basis, camera and settings."""
    reference = correlator.reference
    basis, shapes = reference.pixels.basis, reference.shapes
    if correlator.penalties:
        raise InputError("A form cannot be stored in a result folder; use correlate_series.")
    mesh, model = basis.mesh, model_of(basis.mesh)
    element = type(scalar_element(basis.elem)).__name__.removeprefix("Element")
    if element not in _ELEMENTS:
        raise InputError(
            f"Results on Element{element} cannot be stored; use {', '.join(_ELEMENTS)}."
        )
    arrays = {"mesh_p": mesh.p, "mesh_t": mesh.t}
    arrays |= {"joined": reference.joined, "points": model.points}
    arrays |= {"labels": model.labels, "instances": model.instances}
    arrays |= {f"block_{k}": cells for k, (_, cells) in enumerate(model.blocks)}
    sets = {
        "node_sets": model.node_sets,
        "cell_sets": model.cell_sets,
        "boundaries": mesh.boundaries or {},
    }
    for kind, named in sets.items():
        arrays |= {f"{kind}_{k}": np.asarray(members) for k, members in enumerate(named.values())}
    if isinstance(shapes, ConvolutionShapes):
        arrays |= {"p": shapes.p, "s": shapes.s, "a": shapes.a}
    about = {"element": element, "from_file": hasattr(mesh, "model")}
    about["blocks"] = [kind for kind, _ in model.blocks]
    for k, view in enumerate(reference.views):
        if not isinstance(view.pixels.camera, Camera):
            raise InputError("This camera cannot be stored; use correlate_series, or a Camera.")
        arrays[of_view("reference", k)] = view.photo.original
        if view.mask is not None:
            arrays[of_view("mask", k)] = np.packbits(view.mask)
        about[of_view("camera", k)] = view.pixels.camera.to_dict()
    about["settings"] = reference.settings.to_dict()
    about |= {of_view("noise", k): noise for k, noise in enumerate(correlator.noises or [None])}
    about |= {kind: list(named) for kind, named in sets.items()}
    return arrays | {"about": np.array(json.dumps(about))}


def unpack_setup(arrays: Arrays) -> Correlator:
    """The reverse of `pack_setup`."""
    about = json.loads(arrays["about"].item())
    node_sets, cell_sets, boundaries = (
        {name: arrays[f"{kind}_{k}"] for k, name in enumerate(about[kind])}
        for kind in ("node_sets", "cell_sets", "boundaries")
    )
    if about["from_file"]:
        blocks = [(kind, arrays[f"block_{k}"]) for k, kind in enumerate(about["blocks"])]
        mesh = Model(
            arrays["points"], blocks, arrays["labels"], arrays["instances"], node_sets, cell_sets
        ).mesh()
    else:
        kind = skfem.MeshQuad if len(arrays["mesh_t"]) == 4 else skfem.MeshTri
        mesh = kind(
            arrays["mesh_p"], arrays["mesh_t"], boundaries or None, cell_sets or None, sort_t=False
        )
    element = skfem.ElementVector(getattr(skfem, f"Element{about['element']}")())
    elements = None if arrays["joined"].all() else np.flatnonzero(arrays["joined"])
    if "p" in arrays:
        basis = ConvolutionBasis(
            mesh, element, arrays["p"], arrays["s"], arrays["a"], elements=elements
        )
    else:
        basis = skfem.Basis(mesh, element, elements=elements)
    shots, noises = [], [Noise(*noise) for noise in per_view(about, "noise") if noise]
    for k, image in enumerate(per_view(arrays, "reference")):
        mask = arrays.get(of_view("mask", k))
        if mask is not None:
            mask = np.unpackbits(mask, count=image.size).reshape(image.shape).astype(bool)
        shots.append((image, Camera.from_dict(about[of_view("camera", k)]), mask))
    return Correlator(
        reference_of(shots, basis, Settings.from_dict(about["settings"])), noises or None
    )


def pack_frame(measurement: Measurement, record: Record) -> Arrays:
    """One frame's measurement, with its entry for run.json."""
    reference = measurement.reference
    arrays = {"u": measurement.u, "joined": reference.joined, "measured": measurement.measured}
    arrays |= {"quality": measurement.quality, "record": np.array(json.dumps(record))}
    for k, (view, residual) in enumerate(zip(reference.views, measurement.residuals, strict=True)):
        # Half precision keeps three digits of the residual, which is more than it has.
        unit, points = record["residual"] or 1.0, view.pixels.points
        left, top = points.min(axis=1).astype(int)
        right, bottom = points.max(axis=1).astype(int)
        image = view.pixels.image((residual / np.float32(unit)).clip(-6e4, 6e4))
        own = {"residual": image[top : bottom + 1, left : right + 1].astype(np.float16)}
        own |= {"residual_unit": np.array(unit), "residual_corner": np.array([top, left])}
        if reference.weighted_by:
            own["weighted_by"] = np.array(reference.weighted_by[k])
        arrays |= {of_view(name, k): array for name, array in own.items()}
    if reference.settings.adaptive:
        arrays |= {name: getattr(reference.shapes, name) for name in "psa"}
    return arrays


def unpack_frame(arrays: Arrays, correlator: Correlator) -> Field:
    """The reverse of `pack_frame`, given what the frame was measured against."""
    record, reference = json.loads(arrays["record"].item()), correlator.reference
    if "weighted_by" in arrays:
        reference = reference.weighted([Noise(*noise) for noise in per_view(arrays, "weighted_by")])
    joined, shapes, residuals = arrays["joined"], None, []
    if "p" in arrays:
        shapes = ConvolutionShapes(reference.cells, arrays["p"], arrays["s"], arrays["a"], joined)
    if shapes or not np.array_equal(joined, reference.joined):
        reference = reference.cut(joined, shapes)
    stored = (per_view(arrays, f"residual{name}") for name in ("", "_corner", "_unit"))
    for view, part, (top, left), unit in zip(reference.views, *stored, strict=True):
        image = np.full(view.pixels.shape, np.nan, np.float32)
        image[top : top + part.shape[0], left : left + part.shape[1]] = part
        residuals.append(view.pixels.take(image) * np.float32(unit))
    found = arrays["u"], arrays["measured"], arrays["quality"], tuple(residuals)
    penalties = correlator.smoothed_by(record["smoothing"])
    measurement = Measurement(
        reference, *found, record["converged"], record["iterations"], penalties
    )
    return Field(measurement, correlator.noises, record["name"], record["time"])
