"""The flags that say where to measure."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

import skfem_cdic as cdic

from ..support.errors import InputError
from .flags import flag
from .placing import place_mesh

if TYPE_CHECKING:
    import numpy as np
    import skfem


def add_flags(command: ArgumentParser) -> None:
    """A mesh, or the region to make one on."""
    group = command.add_argument_group("where to measure (by default the whole image)")
    one = group.add_mutually_exclusive_group()
    flag(one, "--mesh FILE", "your mesh: .inp, .msh, .bdf, .vtu, .xdmf and others")
    flag(one, "--roi X0 Y0 X1 Y1", "mesh this rectangle of columns and rows")
    flag(one, "--mask FILE", "mesh the white part of this image")
    flag(group, "--element-size PX", "of a mesh made here (default: from the speckle)", type=float)
    flag(group, "--pixel-mask FILE", "ignore the pixels that are black in this image")


def chosen_mesh(
    arguments: Namespace, image: np.ndarray
) -> tuple[skfem.Mesh, cdic.Camera, np.ndarray | None]:
    """The mesh, its camera, and the pixels to use."""
    import numpy as np
    import skfem

    from ..io.images.reading import as_mask
    from ..io.meshes import grids

    mask = as_mask(arguments.pixel_mask, image.shape) if arguments.pixel_mask else None
    if arguments.mesh:
        if arguments.element_size is not None:
            raise InputError("--element-size is for meshes made here; leave it out with --mesh.")
        mesh = cdic.read_mesh(arguments.mesh)
        return mesh, place_mesh(arguments, mesh, image), mask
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
    size = arguments.element_size
    size = grids.suitable_size(image, region) if size is None else size
    if arguments.roi:
        mesh = grids.rectangle_mesh(x0, y0, x1, y1, size)
    else:
        mesh = grids.image_mesh(image, size) if region is None else grids.mask_mesh(region, size)
    camera = place_mesh(arguments, mesh, image)
    # Keep the cells anticlockwise when y is turned up.
    t = mesh.t[::-1].copy() if arguments.pixel_size else mesh.t
    return skfem.MeshQuad(camera.to_mesh(mesh.p), t), camera, mask
