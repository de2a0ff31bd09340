"""The arrays in a result folder's `state`, from which fields are rebuilt. No pickle is used."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import skfem

from ...analysis.noise import Noise
from ...basis.convolution import ConvolutionBasis, scalar_element
from ...basis.shapes import ConvolutionShapes
from ...cameras.plane import Camera
from ...correlation.measurement import Measurement
from ...correlation.reference import Reference
from ...correlation.settings import Settings
from ...io.meshes.model import Model, model_of
from ...support.errors import InputError
from ...support.files import replacing
from ..correlator import Correlator
from ..field import Field

Arrays = dict[str, np.ndarray]

_ELEMENTS = ("TriP1", "TriP2", "TriP3", "TriP4", "TriP1B", "TriP2B", "Quad1", "Quad2", "QuadS2")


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
    basis, shapes = reference.pixels.basis, reference.pixels.shapes
    mesh, model = basis.mesh, model_of(basis.mesh)
    element = type(scalar_element(basis.elem)).__name__.removeprefix("Element")
    if element not in _ELEMENTS:
        raise InputError(
            f"Results on Element{element} cannot be stored; use {', '.join(_ELEMENTS)}."
        )
    arrays = {"reference": reference.original, "mesh_p": mesh.p, "mesh_t": mesh.t}
    arrays |= {"joined": reference.pixels.joined, "points": model.points}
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
    if reference.mask is not None:
        arrays["mask"] = np.packbits(reference.mask)
    about = {
        "element": element,
        "from_file": hasattr(mesh, "model"),
        "blocks": [kind for kind, _ in model.blocks],
        "camera": reference.pixels.camera.to_dict(),
        "settings": reference.settings.to_dict(),
        "noise": correlator.noise,
    } | {kind: list(named) for kind, named in sets.items()}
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
    image, mask = arrays["reference"], None
    if "mask" in arrays:
        mask = np.unpackbits(arrays["mask"], count=image.size).reshape(image.shape).astype(bool)
    camera, settings = Camera.from_dict(about["camera"]), Settings.from_dict(about["settings"])
    return Correlator(
        Reference(image, basis, camera, mask, settings), about["noise"] and Noise(*about["noise"])
    )


def _box(reference: Reference) -> tuple[slice, slice]:
    """The part of the image that the mesh covers."""
    (left, top), (right, bottom) = (
        f(reference.pixels.points, axis=1).astype(int) for f in (np.min, np.max)
    )
    return slice(top, bottom + 1), slice(left, right + 1)


def pack_frame(field: Field, record: dict[str, Any]) -> Arrays:
    """One frame's measurement, with its entry for run.json."""
    measurement = field._measurement
    reference, pixels = measurement.reference, measurement.pixels
    # Half precision keeps three digits of the residual, which is more than it has.
    unit, box = field.residual or 1.0, _box(reference)
    residual = pixels.image((measurement.residual / np.float32(unit)).clip(-6e4, 6e4))[box]
    arrays = {"u": measurement.u, "joined": pixels.joined, "measured": measurement.measured}
    arrays |= {"quality": measurement.quality, "residual": residual.astype(np.float16)}
    arrays |= {
        "residual_unit": np.array(unit),
        "residual_corner": np.array([box[0].start, box[1].start]),
    }
    if reference.settings.adaptive:
        arrays |= {name: getattr(pixels.shapes, name) for name in "psa"}
    if reference.weighted_by is not None:
        arrays["weighted_by"] = np.array(reference.weighted_by)
    return arrays | {"record": np.array(json.dumps(record))}


def unpack_frame(arrays: Arrays, reference: Reference, noise: Noise | None) -> Field:
    """The reverse of `pack_frame`, given the reference that the frame was measured against."""
    record, pixels = json.loads(arrays["record"].item()), reference.pixels
    if "weighted_by" in arrays:
        reference = reference.changed(weighted_by=Noise(*arrays["weighted_by"]))
    if "p" in arrays:
        shapes = ConvolutionShapes(
            pixels.cells, arrays["p"], arrays["s"], arrays["a"], pixels.joined
        )
        reference = reference.changed(shapes=shapes)
    pixels = reference.pixels
    if not np.array_equal(arrays["joined"], pixels.joined):
        pixels = pixels.cut(arrays["joined"])
    image, (top, left), part = (
        np.full(pixels.shape, np.nan, np.float32),
        arrays["residual_corner"],
        arrays["residual"],
    )
    image[top : top + part.shape[0], left : left + part.shape[1]] = part
    measurement = Measurement(
        reference=reference,
        pixels=pixels,
        u=arrays["u"],
        measured=arrays["measured"],
        quality=arrays["quality"],
        residual=pixels.take(image) * np.float32(arrays["residual_unit"]),
        converged=record["converged"],
        iterations=record["iterations"],
        smoothing=record["smoothing"],
    )
    return Field(measurement, noise, record["name"], record["time"])
