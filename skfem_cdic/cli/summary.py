"""What is printed after a run."""

import numpy as np

from ..analysis.strain import STRAINS
from ..measuring.results.folder import Results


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
        spans = (
            f"u{a} {np.nanmin(v):.4g} to {np.nanmax(v):.4g}" for a, v in zip("xy", u, strict=True)
        )
        print(f"  {', '.join(spans)} {unit}")
        ends = {name: np.nanpercentile(100 * strain[at], [1, 99]) for name, at in STRAINS.items()}
        spans = (f"e{name} {low:.3g} to {high:.3g}" for name, (low, high) in ends.items())
        print(f"  {', '.join(spans)} % (98 % of nodes)")
        print(f"Open {results.path / 'series.pvd'} in ParaView.", end=" ")
    if (results.path / "overview.png").exists():
        print(f"The picture is {results.path / 'overview.png'}.", end="")
    print()
