"""What the examples share: their flags, the bases that they compare, and saving a figure."""

import argparse
from pathlib import Path

import numpy as np
import skfem
from matplotlib.figure import Figure

import skfem_cdic as cdic

#: quartic splines with separated variables, and one linear solve
AS_IN_THE_PAPER = {"interpolation": cdic.SplineInterpolation(4, tolerance=0), "single_step": True}


def arguments(description: str, **flags: dict) -> argparse.Namespace:
    """Parse `-o` and any further `flags`, given as keywords of `add_argument`."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("-o", "--output", type=Path, default=Path("figures"), help="for figures")
    for name, keywords in flags.items():
        parser.add_argument(f"--{name.replace('_', '-')}", **keywords)
    return parser.parse_args()


def basis(method: str, mesh: skfem.Mesh) -> skfem.CellBasis:
    """The vector basis for "Q4", "Q8", "C-FE" or "C-FE s=1"."""
    element = skfem.ElementVector(skfem.ElementQuadS2() if method == "Q8" else skfem.ElementQuad1())
    if method.startswith("Q"):
        return skfem.Basis(mesh, element)
    order = 1 if method.endswith("s=1") else 2
    return cdic.ConvolutionBasis(mesh, element, p=order, s=order, a=8)


def sine_wave(number: int) -> tuple:
    """The paper's example 1 or 2: its photos, points in its zone, and u and exx there."""
    w = {1: 0.05, 2: 0.2}[number]
    speckle = (
        cdic.synthetic.Speckle(7) if number == 1 else cdic.synthetic.Speckle(3.5, variation=0.6)
    )
    photos = cdic.synthetic.pair(
        (500, 500), lambda x: [0.05 * np.sin(w * x[0]), 0], speckle=speckle
    )
    x = np.mgrid[50.6:450:1.3, 50.6:450:1.3][::-1]
    return photos, x, 0.05 * np.sin(w * x[0]), 0.05 * w * np.cos(w * x[0])


def save(figure: Figure, options: argparse.Namespace, name: str) -> None:
    """Write a figure, and say where."""
    options.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.output / f"{name}.png", dpi=110)
    print(f"Drew {options.output / name}.png")
