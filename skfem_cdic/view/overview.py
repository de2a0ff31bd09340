"""The one picture that shows whether a measurement went well."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from ..analysis.sampling import at_points
from ..analysis.strain import strain, von_mises
from ..correlation.measurement import Measurement
from .maps import Raster, Scale, draw_overlay, literal

#: where each component stands in a tensor
STRAINS = {"xx": (0, 0), "yy": (1, 1), "xy": (0, 1)}


def overview(
    measurement: Measurement, title: str, measure: str, make: Callable[[], Figure] = Figure
) -> Figure:
    """The mesh on the photo, displacement, strain, residual and match quality."""
    pixels, mesh = measurement.pixels, measurement.pixels.cells.mesh
    raster = Raster(pixels.cells.points[np.unique(mesh.t)].T, pixels.camera)
    u, gradient = at_points(pixels.shapes, measurement.measured, raster.points).sample(
        measurement.u
    )
    tensor = strain(gradient, measure)
    columns, rows = np.rint(pixels.camera.to_pixels(raster.points)).astype(int)
    at = rows.clip(0, pixels.shape[0] - 1), columns.clip(0, pixels.shape[1] - 1)
    residual = pixels.image(measurement.residual)[at]
    quality = pixels.image(np.repeat(measurement.quality.astype(np.float32), pixels.counts))[at]

    figure = make()
    wide = raster.aspect > 1.6
    layout = [["photo", "x", "xx", "xy"], ["residual", "y", "yy", "quality"]]
    if wide:
        layout = [["x", "xx"], ["y", "yy"], ["residual", "xy"], ["photo", "quality"]]
    grid = raster.panels(len(layout), len(layout[0]), figure)[1]
    axes = dict(zip(np.ravel(layout), grid.ravel(), strict=True))
    if wide and np.divide(*np.ptp(pixels.nodes, axis=0)) < 1:  # the photo has it upright
        axes["photo"].remove()
        size = figure.get_size_inches()
        figure.clear()
        figure.set_size_inches(1.25 * size[0], size[1])
        layout = [["photo", *row] for row in layout]
        layout[2][1], layout[3][1] = "von Mises", "residual"
        axes = figure.subplot_mosaic(layout, width_ratios=[0.55, 1, 1])
        raster.draw(axes["von Mises"], 100 * von_mises(tensor), f"Von Mises strain ({measure}, %)")
    draw_overlay(axes["photo"], measurement.reference.image, mesh, pixels.camera)
    for k, name in enumerate("xy"):
        raster.draw(axes[name], u[k], f"Displacement $u_{name}$ ({raster.unit})")
    for name, place in STRAINS.items():
        raster.draw(
            axes[name], 100 * tensor[place], rf"Strain $\varepsilon_{{{name}}}$ ({measure}, %)"
        )
    raster.draw(
        axes["residual"], residual, "Residual (grey levels)", Scale.of(residual, centred=True)
    )
    least = measurement.reference.settings.min_quality
    raster.draw(axes["quality"], quality, "Match quality", Scale(least, 1, "cividis"))
    figure.suptitle(literal(title))
    return figure
