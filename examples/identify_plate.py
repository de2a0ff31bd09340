"""Four moduli from one photo pair: an orthotropic plate with a hole, under a known load.

python examples/identify_plate.py
"""

import numpy as np
import skfem
from common import arguments
from orthotropic import Sheet

import skfem_cdic as cdic
from skfem_cdic import plate, synthetic

options = arguments(__doc__, seed={"type": int, "default": 0, "help": "of the camera noise"})
TRUE = {"Ex": 40e3, "Ey": 12e3, "G": 5e3, "nu": 0.3}  # MPa
STRESS = 250.0

# The simulation: quadratic elements, pulled at both ends and held only against rigid motion.
fine = plate.mesh(12, 12).with_defaults()
basis = skfem.Basis(fine, skfem.ElementVector(skfem.ElementQuad2()))
pull = skfem.LinearForm(lambda v, w: STRESS * w.n[0] * v[0])
load, sheet = pull.assemble(basis.boundary({"left", "right"})), Sheet(basis)
left, right = (basis.get_dofs(nodes=(x, 0.0)) for x in (-24.0, 24.0))
held = np.concatenate([left.all(), right.all("u^2")])


def simulate(**moduli):
    return basis, skfem.solve(*skfem.condense(sheet.stiffness(**moduli), load, D=held))


# The experiment: photos of that simulation with camera noise, measured on a coarser mesh.
moved = synthetic.fe_displacement(*simulate(**TRUE))
photos = synthetic.pair(
    plate.SHAPE, moved, camera=plate.CAMERA, outline=plate.outline, noise=2.0, seed=options.seed
)
field = cdic.correlate(*photos, plate.mesh(), camera=plate.CAMERA)

fit = cdic.identify(
    field, simulate, {"Ex": 25e3, "Ey": 20e3, "G": 8e3, "nu": 0.2}, remove_rigid=True
)
print("modulus  true     found      error bar  error (%)  error (bars)")
for (name, true), value, bar in zip(TRUE.items(), fit.parameters, fit.uncertainty, strict=True):
    print(
        f"{name:<9}{true:<9g}{value:<11.6g}{bar:<11.2g}"
        f"{100 * (value / true - 1):<+11.3f}{(value - true) / bar:+.1f}"
    )
print(f"Reduced chi-squared: {fit.reduced_chi2:.2f}")
fit.comparisons[0].report(options.output / "identify_plate.html")
print(f"Wrote {options.output / 'identify_plate.html'}")
