"""`skfem-cdic compare`."""

from argparse import Namespace
from pathlib import Path

from ..io.simulations.steps import read_steps
from ..io.writers import write_pvd
from ..model_updating.comparison import compare
from ..model_updating.matching import match_steps
from ..model_updating.report import summary, write_report
from ..model_updating.simulated import pick_step
from ..support.errors import InputError
from .common import frame_name, measured_results, progress_bar


def main(arguments: Namespace) -> int:
    """Compare each frame that has a step, and report on the last."""
    results, steps = (
        measured_results(arguments.results),
        read_steps(arguments.simulation, arguments.array),
    )
    output = Path(arguments.output or results.path / "comparison")
    if (output / "run.json").exists():
        raise InputError(
            f"{output} holds measured frames, which would be replaced. Name another folder."
        )
    name = frame_name(results, arguments.frame)
    if arguments.step is not None or len(steps) == 1:
        pairs = {name: pick_step(steps, arguments.step or 0, arguments.simulation).read}
    else:
        pairs = match_steps(results, steps, arguments.match)
        if arguments.frame is not None and results[name].name not in pairs:
            raise InputError(
                f"No step of {arguments.simulation} goes with {name}; choose one with --step."
            )
        pairs = pairs if arguments.frame is None else {name: pairs[name]}
    history = []
    with progress_bar("Comparing") as progress:
        for done, (name, read) in enumerate(pairs.items()):
            progress(done, len(pairs))
            comparison = compare(results[name], read(), remove_rigid=arguments.remove_rigid)
            comparison.save(output / f"{name}.vtu")
            history.append(summary(comparison))
        progress(len(pairs), len(pairs))
    write_pvd(output / "series.pvd", [(row["time"], f"{row['frame']}.vtu") for row in history])
    about = {"results": arguments.results, "simulation": arguments.simulation} | results.run[
        "inputs"
    ]
    about["basis"] = results.run["settings"]["basis"]
    write_report(output / "report.html", comparison, history, about, arguments.line)
    for row in history[-10:]:
        print(
            f"{row['frame']}: reduced chi-squared {row['reduced_chi2']:.3g}, RMS difference "
            f"{row['difference']:.3g} {results.run['units']['length']}"
        )
    print(f"Open {output / 'report.html'} in a browser, or {output / 'series.pvd'} in ParaView.")
    return 0
