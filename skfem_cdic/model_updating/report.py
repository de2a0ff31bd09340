"""The HTML report of a comparison."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..figures.maps import Raster, unit_name
from ..figures.page import Page
from ..measuring.gauges import line_cut
from ..support.files import PathLike, write_text
from ..support.version import __version__
from . import report_figures as figures

if TYPE_CHECKING:
    from .comparison import Comparison


def summary(comparison: "Comparison") -> dict[str, Any]:
    """One frame's row in the history."""

    def rms(values: np.ndarray) -> float:
        known = np.isfinite(comparison.difference)
        return float(np.sqrt(2 * np.mean(values[known] ** 2)))

    field = comparison.field
    return {
        "frame": field.name,
        "time": 1.0 if field.time is None else field.time,
        "reduced_chi2": comparison.reduced_chi2,
        "measured": rms(field.u),
        "simulated": rms(comparison.levelled),
        "difference": rms(comparison.difference),
        "warnings": comparison.warnings,
    }


def write_report(
    path: PathLike,
    comparison: "Comparison",
    history: Sequence[dict[str, Any]] = (),
    about: dict[str, Any] | None = None,
    line: ArrayLike | None = None,
) -> None:
    """Write the page for `comparison`, with the `summary` of every frame in `history`."""
    field, simulated = comparison.field, comparison.simulated
    pixels, history = field._measurement.pixels, history or [summary(comparison)]
    raster, unit = (
        Raster(pixels.cells.points[np.unique(pixels.cells.corners)].T, field.camera),
        unit_name(field.camera),
    )
    page = Page(f"Measured and simulated: {field.name}".removesuffix(": "))
    chi2 = comparison.reduced_chi2
    verdict = "The model agrees with the measurement to within its noise."
    if not chi2 < 1.5:
        verdict = f"The difference is {np.sqrt(chi2):.2g} times what image noise explains."
    page.paragraph(f"Reduced chi-squared {chi2:.3g}. {verdict}", "verdict")
    for warning in dict.fromkeys(warning for row in history for warning in row["warnings"]):
        page.paragraph(warning, "warning")

    page.heading("Maps")
    page.paragraph(
        "The simulation has been passed through the same measurement, so limited resolution is not "
        "a difference. Differences are measured minus simulated. Grey was not compared."
    )
    sites = simulated._sites(raster.points)
    columns = [
        comparison._sample(sites, nodal) for nodal in (field._measurement.u, comparison._nodal)
    ]
    columns += [comparison._differences(sites, sigmas) for sigmas in (False, True)]
    page.figure(figures.side_by_side(raster, columns), "Measured, simulated and difference maps")

    page.heading("Line cut")
    left, right, bottom, top = raster.extent
    across = [left, (bottom + top) / 2, right, (bottom + top) / 2]
    ends = np.reshape(across if line is None else line, (2, 2)).astype(float)
    page.paragraph(
        f"From ({ends[0, 0]:.6g}, {ends[0, 1]:.6g}) to ({ends[1, 0]:.6g}, {ends[1, 1]:.6g})."
    )
    cuts = [line_cut(one, ends[0], ends[1], 400) for one in (field, simulated)]
    spreads = field._sites(cuts[0]["points"]).spreads(field._draws)
    page.figure(
        figures.along_line(cuts[0], cuts[1], spreads, raster.unit), "Both fields along the line"
    )

    page.heading("History")
    if len(history) > 1:
        page.figure(figures.over_time(history, raster.unit), "Agreement against time")
    sizes = [f"RMS {name} ({unit})" for name in ("measured", "simulated", "difference")]
    keys = "frame", "time", "reduced_chi2", "measured", "simulated", "difference"
    page.table(
        ["Frame", "Time", "Reduced chi-squared", *sizes],
        [[row[key] for key in keys] for row in history],
    )

    page.heading("Settings")
    settings = (about or {}) | {
        "rigid motion removed": comparison.remove_rigid,
        "image noise (grey levels)": field.noise,
        "DOFs compared": f"{np.isfinite(comparison.difference).sum()} of {field.basis.N}",
        "camera": field.camera.matrix.tolist(),
    }
    settings |= field._measurement.reference.settings.to_dict() | {"smoothing": field.smoothing}
    page.table(["Setting", "Value"], [*settings.items(), ("software", f"skfem-cdic {__version__}")])
    write_text(path, page.html())
