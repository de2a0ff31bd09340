"""Write the inputs of docs/model-updating.md: photos, a deck, control points and a CalculiX job.

python examples/virtual_test.py -o walkthrough
"""

import numpy as np
from common import arguments
from PIL import Image

import skfem_cdic as cdic
from skfem_cdic import plate

folder = arguments(__doc__).output
(folder / "photos").mkdir(parents=True, exist_ok=True)
camera, mesh = cdic.Camera([[10, 0.2, 270], [0.2, -10, 205], [0, 0, 1]]), plate.mesh(8, 6)

for k in range(3):
    photo = cdic.synthetic.photograph(
        (410, 540),
        lambda x, k=k: k / 2 * plate.kirsch(x),
        camera=camera,
        outline=plate.outline,
        noise=2,
        seed=k,
    )
    Image.fromarray(photo).save(folder / "photos" / f"frame{k}.png")

outer = np.flatnonzero(np.hypot(*mesh.p) > 2 * plate.RADIUS)
lines = ["*NODE", *(f"{k + 1}, {x:.8f}, {y:.8f}" for k, (x, y) in enumerate(mesh.p.T))]
lines += ["*ELEMENT, TYPE=CPS4, ELSET=PLATE"]
lines += [", ".join(map(str, [k + 1, *cell + 1])) for k, cell in enumerate(mesh.t.T)]
lines += ["*NSET, NSET=OUTER", *map(str, np.intersect1d(outer, mesh.boundary_nodes()) + 1)]
(folder / "plate.inp").write_text("\n".join(lines) + "\n")

job = ["*INCLUDE, INPUT=plate.inp", "*MATERIAL, NAME=GUESS", "*ELASTIC", "70000., 0.1"]
job += ["*SOLID SECTION, ELSET=PLATE, MATERIAL=GUESS", "0.1", "*INCLUDE, INPUT=steps.inp"]
(folder / "job.inp").write_text("\n".join(job) + "\n")

corners = np.array([[-24, 24, 24, -24], [-18, -18, 18, 18]])
table = np.vstack([corners, camera.to_pixels(corners)]).T
np.savetxt(folder / "points.csv", table, "%g", ",", header="x,y,column,row", comments="")
print(f"Wrote {folder}; the specimen's Poisson ratio is {plate.POISSON}.")
