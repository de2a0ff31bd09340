"""The one picture that shows whether a measurement went well."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from ..analysis.sampling import sites_of
from ..analysis.strain import STRAINS, strain, von_mises
from ..correlation.measurement import Measurement
from .maps import Raster, Scale, draw_overlay, literal


def overview(
    measurement: Measurement, title: str, measure: str, make: Callable[[], Figure] = Figure
) -> Figure:
    """The mesh on the photo, displacement, strain, residual and match quality."""
    pixels, mesh = measurement.pixels, measurement.pixels.cells.mesh
    raster = Raster(pixels.cells.points[np.unique(mesh.t)].T, pixels.camera)
    u, gradient = sites_of(measurement, raster.points).sample(measurement.u)
    tensor = strain(gradient, measure)
    columns, rows = np.rint(pixels.camera.to_pixels(raster.points)).astype(int)
    at = rows.clip(0, pixels.shape[0] - 1), columns.clip(0, pixels.shape[1] - 1)
    residual = pixels.image(measurement.residuals[0])[at]
    quality = pixels.image(np.repeat(measurement.quality.astype(np.float32), pixels.counts))[at]

    figure, layout = make(), [["photo", "x", "xx", "xy"], ["residual", "y", "yy", "quality"]]
    if raster.aspect > 1.6:
        layout = [["x", "xx"], ["y", "yy"], ["residual", "xy"], ["photo", "quality"]]
    upright = raster.aspect > 1.6 and np.divide(*np.ptp(pixels.nodes, axis=0)) < 1
    grid = raster.panels(len(layout), len(layout[0]), figure, spare=4.0 * upright)[1]
    axes = dict(zip(np.ravel(layout), grid.ravel(), strict=True))
    if upright:  # the photo gets a tall place of its own, which frees one for another map
        raster.draw(axes["photo"], 100 * von_mises(tensor), f"Von Mises strain ({measure}, %)")
        inch = 1 / figure.get_figwidth()
        axes["photo"] = figure.add_axes((0.85 * inch, 0.06, 3.0 * inch, 0.86))
    draw_overlay(axes["photo"], measurement.reference.views[0].photo.image, mesh, pixels.camera)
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
    figure.suptitle(literal(title), y=1 - 0.08 / figure.get_figheight(), weight="bold")
    return figure
