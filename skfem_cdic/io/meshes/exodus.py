"""Exodus II results, at any step.

meshio reads only the first step, and VTK gives wrong values for files that meshio wrote. The
format is a few netCDF arrays, which SciPy (classic) or h5py (netCDF-4) can open.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import h5py
import meshio
import numpy as np
from scipy.io import netcdf_file

from ...support.errors import InputError
from .model import CELL_TYPES

SUFFIXES = (".e", ".exo", ".ex2", ".exii")


@contextmanager
def _variables(path: Path) -> Iterator[Mapping]:
    try:
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                yield file
        else:
            with path.open("rb") as raw, netcdf_file(raw, mmap=False) as file:
                yield file.variables
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is not a readable Exodus file ({error!r}); export it again."
        ) from None


def _text(characters: object) -> str:
    raw = characters.encode() if isinstance(characters, str) else np.asarray(characters).tobytes()
    return raw.partition(b"\0")[0].decode(errors="replace").strip()


def read_times(path: Path) -> list[float]:
    """The time of each step."""
    with _variables(path) as variables:
        return np.asarray(variables["time_whole"][:], float).tolist()


def read_step(path: Path, step: int | None) -> meshio.Mesh:
    """The undeformed surface mesh, with the nodal variables of a `step`, if one is given."""
    with _variables(path) as variables:
        if "coord" in variables:
            points = np.array(variables["coord"][:], float).T
        else:
            axes = [f"coord{axis}" for axis in "xyz"]
            points = np.array([variables[axis][:] for axis in axes if axis in variables], float).T
        cells = []
        for name in sorted(
            filter(re.compile(r"connect\d+").fullmatch, variables), key=lambda n: int(n[7:])
        ):
            block = variables[name]
            kind = _text(
                block.attrs["elem_type"] if hasattr(block, "attrs") else block.elem_type
            ).upper()
            if kind.startswith(("HEX", "TET", "WEDGE", "PYRAMID")):
                raise InputError(
                    f"{path} is a solid mesh ({kind}). Export just the flat face in view."
                )
            if kind.startswith(("TRI", "QUAD", "SHELL")) and block.shape[1] > 2:
                cells.append((CELL_TYPES[block.shape[1]], np.array(block[:], np.int64) - 1))
        data = {}
        if "node_num_map" in variables:
            data["label"] = np.array(variables["node_num_map"][:], np.int64)
        if step is not None and "name_nod_var" in variables:
            for k, name in enumerate(variables["name_nod_var"][:]):
                together = "vals_nod_var" in variables
                values = (
                    variables["vals_nod_var"][step, k]
                    if together
                    else variables[f"vals_nod_var{k + 1}"][step]
                )
                data[_text(name)] = np.array(values, float)
        return meshio.Mesh(points, cells, data)
