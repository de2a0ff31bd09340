"""Measure a synthetic plate with a hole; needs no files."""

from __future__ import annotations

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

import skfem_cdic as cdic

from ..support.errors import InputError
from ..support.files import replacing
from .flags import flag
from .progress import progress_bar


def add_flags(command: ArgumentParser) -> None:
    """Its flags."""
    flag(command, "-o --output DIR", default="cdic-demo")


def main(arguments: Namespace) -> int:
    """Photograph a plate under a known field, measure it, and print the errors."""
    import meshio
    import numpy as np
    import skfem
    from PIL import Image

    from .. import plate
    from ..measuring.results.folder import Folder
    from ..metrics import rmse
    from ..synthetic import pair
    from .summary import print_summary

    began, output = time.monotonic(), Path(arguments.output)
    inputs, mesh, camera = output / "inputs", plate.mesh(), plate.CAMERA
    ours = Folder(output).index.exists() and Folder(output).read_index()["inputs"].get(
        "demo", False
    )
    if not ours and (Folder(output).index.exists() or inputs.exists()):
        raise InputError(f"{output} holds something other than the demo. Choose a folder with -o.")
    print(
        "Photographing a speckled plate with a hole, before and after 1 % of stretch.", flush=True
    )
    photos = pair(
        plate.SHAPE,
        plate.kirsch,
        camera=camera,
        outline=plate.outline,
        noise=1.0,
        speckle=plate.SPECKLE,
    )
    with progress_bar("Measuring") as progress:
        results = cdic.run_series(
            photos[0], {"loaded": photos[1]}, mesh, output, camera=camera, subdivide=4,
            overwrite=ours, progress=progress, inputs={"demo": True},
        )  # fmt: skip
    for name, photo in zip(("reference", "loaded"), photos, strict=True):
        with replacing(inputs / f"{name}.png") as scratch:
            Image.fromarray(photo).save(scratch, "PNG")
    with replacing(inputs / "plate.vtu") as scratch:
        meshio.write_points_cells(
            scratch, np.pad(mesh.p.T, [(0, 0), (0, 1)]), [("quad", mesh.t.T)], file_format="vtu"
        )

    linear = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
    x = np.asarray(linear.global_coordinates()).reshape(2, -1)
    print(f"\nRMS error on the same mesh of {linear.N} DOFs:\n        displacement (px)   strain")
    for name, field in (
        ("C-FE", results[0]),
        ("Q4", cdic.correlate(*photos, linear, camera=camera)),
    ):
        error = rmse(field.displacement(x), plate.kirsch(x)) * camera.scale(x)
        print(f"  {name:<6}{error:<20.4f}{rmse(field.strain(x), plate.kirsch_strain(x)):.2e}")
    print()
    print_summary(results, time.monotonic() - began)
    return 0
