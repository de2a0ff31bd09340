"""`skfem-cdic export`."""

import logging
from argparse import Namespace
from pathlib import Path

import numpy as np

from ..io.export import labelled
from ..io.tables import write_table
from ..measuring.gauges import extensometer, line_cut, strain_gauge
from ..support.errors import InputError
from .common import frame_name, measured_results

logger = logging.getLogger(__name__)


def main(arguments: Namespace) -> int:
    """Write one file from a result folder."""
    results, output = measured_results(arguments.results), Path(arguments.output)
    name, ends, gauge = (
        frame_name(results, arguments.frame),
        arguments.extensometer,
        arguments.gauge,
    )
    if (ends or gauge or arguments.line) and output.suffix.lower() != ".csv":
        raise InputError(f"Gauges and line cuts are tables; end {output} in .csv.")
    if ends or gauge:
        rows = []
        for field in results if arguments.frame is None else [results[name]]:
            value = (
                extensometer(field, ends[:2], ends[2:])
                if ends
                else strain_gauge(field, gauge[:2], *gauge[2:])
            )
            rows.append((field.name, field.time, value))
        if blank := sum(np.isnan(row[2]) for row in rows):
            logger.warning(
                "In %d of %d frames, part of the gauge was not measured.", blank, len(rows)
            )
        write_table(output, ["frame", "time", "strain [-]"], rows)
    elif arguments.line:
        cut = line_cut(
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
