"""The command's defaults on real photos that are hard to measure.

    python benchmarks/hard_photos.py DATA

docs/accuracy.md says what DATA holds and where to get it.
"""

import argparse
import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np

import skfem_cdic as cdic
from skfem_cdic.cli.main import main

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
parser.add_argument("data", type=Path)
data = parser.parse_args().data / "hard"


def run(name, *flags):
    with contextlib.redirect_stdout(io.StringIO()):
        main(["run", str(data / name), *map(str, flags), "-q", "-o", f"{scratch}/{name}"])
    results = cdic.load_results(f"{scratch}/{name}")
    print(f"{name}: {len(results)} frames, h={results.run['inputs']['element_size']};", end=" ")
    return results


def rigid(field, among):
    z = ([1, 1j] @ field.basis.mesh.p)[among]
    w = z + ([1, 1j] @ field.displacement())[among]
    z, w = z - z.mean(), w - w.mean()
    turn = np.angle(np.vdot(z, w))
    distance = np.sqrt(np.mean(abs(w - z * np.exp(1j * turn)) ** 2))
    degrees = abs(np.degrees(turn))
    return f"{among.sum()} nodes turn {degrees:.2f} degrees, {distance:.2f} px RMS from rigid"


with tempfile.TemporaryDirectory() as scratch:
    field = run("gear", "--mask", data / "gear_mask.png")[-1]
    print(f"{100 * field.valid.mean():.0f} % valid, {rigid(field, field.valid)}")

    strain = run("coupon")[0].strain(np.mgrid[520:930:5, 20:820:5])[1, 1]
    print(
        f"{100 * np.isfinite(strain).mean():.0f} % measured, eyy {100 * np.nanmedian(strain):.3f} %"
    )

    u = run("notch")[-1].displacement(np.mgrid[290:391:5, 480:731:5])[0]
    print(f"{100 * np.isfinite(u).mean():.0f} % of the region ahead of the notch is measured")

    field = run("parts")[0]
    x, y = field.basis.mesh.p
    print(
        "; ".join(
            rigid(field, field.valid & on) for on in (y < 105, x > 150, (y > 130) & (x < 140))
        )
    )

    field = run("particles", "--min-quality", 0.35)[0]
    low, high = np.nanpercentile(field.u[1::2], [5, 95])
    print(f"{100 * field.valid.mean():.0f} % valid, uy {low:.1f} to {high:.1f} px (5 to 95 %)")
