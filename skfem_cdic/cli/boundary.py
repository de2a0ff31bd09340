"""`skfem-cdic boundary`."""

import re
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..model_updating.boundary import write_boundary
from ..support.errors import InputError
from .common import frame_name, measured_results


def main(arguments: Namespace) -> int:
    """Write the chosen nodes' displacements."""
    results = measured_results(arguments.results)
    if not arguments.nodes and not arguments.where:
        raise InputError(
            "Say which nodes: --nodes SET, or by position, such as --where x=min x=max."
        )
    mesh_file, output = results.run["inputs"].get("mesh"), Path(arguments.output)
    if mesh_file and output.exists() and Path(mesh_file).exists() and output.samefile(mesh_file):
        raise InputError(f"{output} is the mesh itself. Write to another file, and *INCLUDE that.")
    where = [*arguments.nodes, *(place(text, results.mesh.p) for text in arguments.where)]
    every = arguments.frame == "all" and "all" not in results.names
    count = write_boundary(
        results if every else results[frame_name(results, arguments.frame)], output, where
    )
    frames = f"{len(results)} frames" if every else frame_name(results, arguments.frame)
    print(f"Wrote {count} nodes of {frames} to {output}.")
    return 0


def place(text: str, points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A test of (2, n) positions, from conditions such as `x=min,y>3` on a mesh of `points`."""
    slack, conditions = 1e-4 * np.ptp(points, axis=1).max(), []
    for part in [] if text == "all" else text.lower().split(","):
        match = re.fullmatch(
            r"\s*([xy])\s*(==?|<=?|>=?)\s*(min|max|[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?)\s*",
            part,
        )
        if match is None:
            raise InputError(
                f'--where {text!r} is not a place. Write x=min, y=12.5, "x<3,y>0" or all.'
            )
        axis = "xy".index(match[1])
        value = getattr(points[axis], match[3])() if match[3] in ("min", "max") else float(match[3])
        low, high = (
            (-np.inf if "<" in match[2] else value - slack),
            (np.inf if ">" in match[2] else value + slack),
        )
        conditions.append((axis, low, high))

    def test(x: np.ndarray) -> np.ndarray:
        return np.all(
            [np.ones(x.shape[1], bool), *((x[k] >= a) & (x[k] <= b) for k, a, b in conditions)],
            axis=0,
        )

    return test
