"""Write nodal results, a line cut, an extensometer or a strain gauge."""

from __future__ import annotations

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

import skfem_cdic as cdic

from ..support.errors import InputError
from .flags import flag
from .stored import add_contents, add_folder, frame_name, measured_results

logger = logging.getLogger(__name__)


def add_flags(command: ArgumentParser) -> None:
    """Its flags."""
    add_folder(command, " (default: the last; gauges read all)")
    text = ".csv; nodal results also .vtu, .vtk, .xdmf, .msh, .med, .dat"
    flag(command, "-o --output FILE", text, required=True)
    one = command.add_mutually_exclusive_group()
    flag(one, "--line X0 Y0 X1 Y1", "values along a line")
    flag(one, "--extensometer X0 Y0 X1 Y1", "the strain between two points")
    flag(one, "--gauge X Y LENGTH WIDTH DEGREES", "the mean strain along a rectangle")
    add_contents(command)


def main(arguments: Namespace) -> int:
    """Write one file from a result folder."""
    import numpy as np

    from ..io.export import labelled
    from ..io.tables import write_table

    results, output = measured_results(arguments.results), Path(arguments.output)
    name = frame_name(results, arguments.frame)
    ends, gauge = arguments.extensometer, arguments.gauge
    if (ends or gauge or arguments.line) and output.suffix.lower() != ".csv":
        raise InputError(f"Gauges and line cuts are tables; end {output} in .csv.")
    if ends or gauge:
        rows = []
        for field in results if arguments.frame is None else [results[name]]:
            value = (
                cdic.extensometer(field, ends[:2], ends[2:])
                if ends
                else cdic.strain_gauge(field, gauge[:2], *gauge[2:])
            )
            rows.append((field.name, field.time, value))
        if blank := sum(np.isnan(row[2]) for row in rows):
            logger.warning(
                "In %d of %d frames, part of the gauge was not measured.", blank, len(rows)
            )
        write_table(output, ["frame", "time", "strain [-]"], rows)
    elif arguments.line:
        cut = cdic.line_cut(
            results[name], arguments.line[:2], arguments.line[2:], measure=arguments.strain
        )
        if np.isnan(cut["displacement"]).all():
            raise InputError(
                "The line meets nothing that was measured. Give its ends in mesh coordinates."
            )
        unit = results.run["units"]["length"]
        columns = {f"distance [{unit}]": cut.pop("distance")} | labelled(
            {"": cut.pop("points")} | cut, unit
        )
        write_table(output, list(columns), zip(*columns.values(), strict=True))
    else:
        results[name].save(
            output,
            measure=arguments.strain,
            subdivide=arguments.subdivide,
            uncertainty=arguments.uncertainty,
        )
    print(f"Wrote {output}.")
    return 0
