"""`skfem-cdic demo`."""

import time
from argparse import Namespace
from pathlib import Path

import meshio
import numpy as np
import skfem
from PIL import Image

from .. import plate
from ..measuring.correlator import correlate
from ..measuring.results.folder import Folder
from ..measuring.results.runner import run_series
from ..metrics import rmse
from ..support.errors import InputError
from ..support.files import replacing
from ..synthetic import pair
from .common import progress_bar
from .run import print_summary


def main(arguments: Namespace) -> int:
    """Photograph a plate under a known field, measure it, and print the errors."""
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
        results = run_series(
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
    for name, field in (("C-FE", results[0]), ("Q4", correlate(*photos, linear, camera=camera))):
        error = rmse(field.displacement(x), plate.kirsch(x)) * camera.scale(x)
        print(f"  {name:<6}{error:<20.4f}{rmse(field.strain(x), plate.kirsch_strain(x)):.2e}")
    print()
    print_summary(results, time.monotonic() - began)
    return 0
