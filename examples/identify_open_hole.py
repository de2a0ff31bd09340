"""Stiffness ratios of a real composite plate, from a model driven by its measured ends.

    python examples/identify_open_hole.py --data FOLDER

FOLDER holds open_hole/: the images, mesh and camera of J.-C. Passieux's test, from
github.com/jcpassieux/pyxel. No load was recorded, so only ratios of moduli can be found.
"""

from pathlib import Path

import numpy as np
import skfem
from common import arguments, save
from matplotlib.figure import Figure
from orthotropic import Sheet

import skfem_cdic as cdic

options = arguments(__doc__, data={"type": Path, "required": True})
folder = options.data / "open_hole"
mesh, camera = (
    cdic.read_mesh(folder / "abaqus_q4_m.inp"),
    cdic.Camera.load(folder / "camera_q4.json"),
)
field = cdic.correlate(
    folder / "zoom-0053_1.tif", folder / "zoom-0070_1.tif", mesh, camera=camera, smoothing=40
)

basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()))
ends = cdic.dirichlet(field, lambda x: np.abs(x[0] - 0.045) > 0.0449, basis)
sheet = Sheet(basis)


def simulate(Ey_over_Ex, G_over_Ex, nu, Ex):
    stiffness = sheet.stiffness(Ex, Ex * Ey_over_Ex, Ex * G_over_Ex, nu)
    return basis, skfem.solve(*skfem.condense(stiffness, **ends))


isotropic = {"Ey_over_Ex": 1.0, "G_over_Ex": 1 / 2.6, "nu": 0.3, "Ex": 1.0}
before = cdic.compare(field, simulate(**isotropic))
fit = cdic.identify(field, simulate, isotropic, bounds=(0.01, [3, 3, 0.5, np.inf]))
print(f"Isotropic: reduced chi-squared {before.reduced_chi2:.3g}\nOrthotropic:\n{fit}")

x = np.mgrid[0:0.03:150j, 0:0.09:450j][::-1]
figure = Figure((13, 4.8), layout="constrained")
grid = figure.subplots(2, 2, sharex=True, sharey=True)
for row, (name, result) in zip(
    grid, {"Isotropic": before, "Identified": fit.comparisons[0]}.items(), strict=True
):
    for axes, axis, values in zip(row, "xy", 1e6 * result.displacement_difference(x), strict=True):
        shown = axes.imshow(
            values, "RdBu_r", vmin=-25, vmax=25, origin="lower", extent=(0, 90, 0, 30)
        )
        axes.set(
            title=f"{name}, $u_{axis}$ (reduced chi-squared {result.reduced_chi2:.3g})",
            xlabel="x (mm)",
            ylabel="y (mm)",
        )
figure.colorbar(shown, ax=grid, label="measured - simulated (µm)")
save(figure, options, "identify_open_hole")
