"""`skfem-cdic run`."""

import logging
import time
from argparse import Namespace
from contextlib import nullcontext
from typing import Any

import numpy as np
import skfem

from ..basis.convolution import ConvolutionBasis
from ..cameras.plane import Camera
from ..imaging.interpolation import ConvolutionInterpolation, Interpolation, SplineInterpolation
from ..io.images.frames import Frame, family, frames, natural_key
from ..io.images.reading import as_mask
from ..io.meshes import grids
from ..io.meshes.reading import read_mesh
from ..io.tables import read_times
from ..measuring.results.folder import Results
from ..measuring.results.runner import run_series
from ..measuring.results.workers import dask_cluster
from ..support.errors import InputError, positive, whole
from ..support.threads import set_threads
from .common import place_mesh, progress_bar

logger = logging.getLogger(__name__)

_PASSED_ON = (
    "smoothing", "smoothing_order", "adaptive", "lighting", "weighting", "single_step", "tolerance",
    "max_iterations", "min_quality", "guess", "subdivide", "uncertainty", "overwrite",
)  # fmt: skip


def main(arguments: Namespace) -> int:
    """Measure, and print a summary."""
    began = time.monotonic()
    set_threads(arguments.threads)
    if arguments.workers is not None:
        whole("--workers", arguments.workers)
    reference, deformed = _frames(arguments)
    image = reference.read()
    mask = as_mask(arguments.pixel_mask, image.shape) if arguments.pixel_mask else None
    if arguments.mesh:
        if arguments.element_size is not None:
            raise InputError("--element-size is for meshes made here; leave it out with --mesh.")
        mesh = read_mesh(arguments.mesh)
        camera = place_mesh(arguments, mesh, image)
    else:
        mesh, camera, mask = _make_mesh(arguments, image, mask)
    named = {
        key: getattr(arguments, key)
        for key in ("mesh", "camera", "control_points", "roi", "mask", "pixel_mask")
    }
    options = {key: getattr(arguments, key) for key in _PASSED_ON}
    options |= {
        "times": _times(arguments, len(deformed)),
        "interpolation": _interpolation(arguments),
    }
    basis = _basis(arguments, mesh)
    cluster: Any = (
        dask_cluster(arguments.scheduler) if arguments.scheduler else nullcontext(arguments.workers)
    )
    with cluster as executor, progress_bar("Measuring", arguments.quiet) as progress:
        results = run_series(
            image,
            deformed,
            basis,
            arguments.output,
            camera=camera,
            mask=mask,
            noise=arguments.stills or arguments.noise,
            update_reference=not arguments.fixed_reference,
            measure=arguments.strain,
            executor=executor,
            progress=progress,
            inputs={"reference": str(reference)}
            | {key: value for key, value in named.items() if value},
            **options,
        )
    print_summary(results, time.monotonic() - began)
    return int(len(results) < len(deformed))


def _frames(arguments: Namespace) -> tuple[Frame, list[Frame]]:
    reference, *rest = frames(arguments.reference)
    deformed = list(frames(arguments.deformed)) or rest
    if not deformed:
        raise InputError(f"{reference} is one image; name at least one deformed image after it.")
    if rest and arguments.deformed:
        logger.warning(
            "%s holds several images; only the first, %s, is used.", arguments.reference, reference
        )
    first, second = reference.path, deformed[0].path
    if (
        len(deformed) > 1
        and first
        and second
        and family(first) == family(second)
        and natural_key(second) < natural_key(first)
    ):
        logger.warning(
            "The reference is %s, though %s is earlier. If the shell chose it, quote the pattern.",
            first,
            second,
        )
    return reference, deformed


def _make_mesh(
    arguments: Namespace, image: np.ndarray, mask: np.ndarray | None
) -> tuple[skfem.Mesh, Camera, np.ndarray | None]:
    if arguments.camera or arguments.control_points or arguments.refine_camera:
        raise InputError("A camera places your own mesh; give it with --mesh, or use --pixel-size.")
    region = None
    if arguments.mask:
        region = as_mask(arguments.mask, image.shape)
        mask = region if mask is None else mask & region
    elif arguments.roi:
        x0, y0, x1, y1 = arguments.roi
        if not (min(x0, y0) >= -0.5 and x1 <= image.shape[1] and y1 <= image.shape[0]):
            raise InputError(
                f"--roi {x0:g} {y0:g} {x1:g} {y1:g} reaches off the image of {image.shape[1]} "
                f"x {image.shape[0]} pixels. Give columns and rows inside it."
            )
        rows, columns = np.ogrid[: image.shape[0], : image.shape[1]]
        region = (rows >= y0) & (rows <= y1) & (columns >= x0) & (columns <= x1)
    size = (
        grids.suitable_size(image, region)
        if arguments.element_size is None
        else arguments.element_size
    )
    if arguments.roi:
        mesh = grids.rectangle_mesh(x0, y0, x1, y1, size)
    else:
        mesh = grids.image_mesh(image, size) if region is None else grids.mask_mesh(region, size)
    camera = place_mesh(arguments, mesh, image)
    # Keep the cells anticlockwise when y is turned up.
    t = mesh.t[::-1].copy() if arguments.pixel_size else mesh.t
    return skfem.MeshQuad(camera.to_mesh(mesh.p), t), camera, mask


def _basis(arguments: Namespace, mesh: skfem.Mesh) -> skfem.CellBasis:
    element = mesh.elem()
    if arguments.basis == "cfe":
        return ConvolutionBasis(
            mesh, skfem.ElementVector(element), arguments.p, arguments.s, arguments.a
        )
    if arguments.basis == "quadratic":
        element = skfem.ElementQuadS2() if len(mesh.t) == 4 else skfem.ElementTriP2()
    return skfem.Basis(mesh, skfem.ElementVector(element), intorder=2)


def _interpolation(arguments: Namespace) -> Interpolation:
    separation = {"modes": arguments.modes, "tolerance": arguments.mode_tolerance}
    if arguments.interpolation == "spline":
        if arguments.grey_psa:
            raise InputError("--grey-psa is for --interpolation cfe; add that, or leave it out.")
        return SplineInterpolation(
            5 if arguments.spline_order is None else arguments.spline_order, **separation
        )
    if arguments.spline_order is not None:
        raise InputError("--spline-order is for splines; leave it out with --interpolation cfe.")
    return ConvolutionInterpolation(*arguments.grey_psa or (), **separation)


def _times(arguments: Namespace, count: int) -> Any:
    if arguments.time_step is not None:
        return positive("--time-step", arguments.time_step) * np.arange(1, count + 1)
    if not arguments.times:
        return None
    try:
        return [float(text) for item in arguments.times for text in item.split(",")]
    except ValueError:
        return read_times(arguments.times[0])


def print_summary(results: Results, seconds: float) -> None:
    """A few lines on what was measured, and where it is."""
    records = results.run["frames"]
    against = f" against {name}" if (name := results.run["inputs"].get("reference")) else ""
    print(f"Measured {len(results)} of {len(records)} frames{against} in {seconds:.1f} s.")
    failed = [record["name"] for record in records if record["status"] != "measured"]
    if failed:
        print(
            f"  Failed: {', '.join(failed[:8])}{', ...' if len(failed) > 8 else ''} (see run.json)"
        )
    if len(results):
        field, unit = results[-1], results.run["units"]["length"]
        u, strain = field.displacement(), field.strain(measure=results.run["output"]["measure"])
        print(
            f"  {field.name}: {field.valid.sum()} of {len(field.valid)} nodes valid, "
            f"{field.iterations} iterations, residual {field.residual:.3g} grey levels"
        )
        print(
            "  "
            + ", ".join(
                f"u{axis} {np.nanmin(v):.4g} to {np.nanmax(v):.4g}"
                for axis, v in zip("xy", u, strict=True)
            )
            + f" {unit}"
        )
        spans = (np.nanpercentile(100 * strain[at], [1, 99]) for at in ((0, 0), (1, 1), (0, 1)))
        named = zip(("exx", "eyy", "exy"), spans, strict=True)
        print(
            "  "
            + ", ".join(f"{name} {low:.3g} to {high:.3g}" for name, (low, high) in named)
            + " % (98 % of nodes)"
        )
        print(f"Open {results.path / 'series.pvd'} in ParaView.", end=" ")
    if (results.path / "overview.png").exists():
        print(f"The picture is {results.path / 'overview.png'}.", end="")
    print()
