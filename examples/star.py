"""The paper's examples 3 and 4: the DIC Challenge 2.0 stars, without and with camera noise.

    python examples/star.py [--data FOLDER]

FOLDER holds star1/ and star2/, each with reference.tif and deformed.tif; get them from
idics.org/challenge. Without it, a star is generated.
"""

import logging
from pathlib import Path

import numpy as np
from common import arguments, basis, save
from matplotlib.figure import Figure

import skfem_cdic as cdic
from skfem_cdic import metrics, synthetic

options = arguments(
    __doc__,
    data={"type": Path, "help": "the folder of the real images"},
    noise_floor={"type": Path, "help": "Star 2's undeformed image, to take the noise from"},
    sizes={"type": int, "nargs": "+", "default": [5, 10, 20, 40], "help": "element sizes"},
)
logging.disable(logging.WARNING)  # h = 5 is too small for this speckle, as the paper shows
if options.data:
    names = "reference.tif", "deformed.tif"
    stars = [[cdic.read_image(options.data / f"star{k}" / name) for name in names] for k in (1, 2)]
else:
    stars = [
        synthetic.pair((501, 2000), synthetic.star, speckle=synthetic.Speckle(3.5, 0.6), noise=n)
        for n in (0, 2)
    ]


def measure(photos, method, h, offset=0.0):
    """On a mesh whose row of nodes is `offset` below the star's middle."""
    reach = (245 - h) // h * h
    mesh = cdic.rectangle_mesh(
        10, 250 - reach + offset, 10 + 1980 // h * h, 250 + reach + offset, h
    )
    return cdic.correlate(*photos, basis(method, mesh))


x, scores = np.mgrid[0:501:3, 0:2000:3][::-1], {}
figures = [Figure((18, 1.6 * len(options.sizes)), layout="constrained") for _ in stars]
cuts = Figure((16, 3 * len(options.sizes)), layout="constrained")
grids = [
    figure.subplots(len(options.sizes), 4, squeeze=False, sharex=True)
    for figure in (*figures, cuts)
]
print("method   h  spatial res. (px)  noise (px)  MEI   (means over four mesh offsets)")
for row, h in enumerate(options.sizes):
    for column, method in enumerate(("C-FE", "Q4")):
        results = []
        for offset in h * np.arange(4)[::-1] / 4:
            clean, noisy = fields = [measure(photos, method, h, offset) for photos in stars]
            against = {"clean": clean.displacement}
            if options.noise_floor:
                still = measure([stars[1][0], options.noise_floor], method, h, offset)
                against = {"noise_floor": still.displacement}
            results.append(metrics.star_metrics(noisy.displacement, **against))
        scores[method, h] = np.mean(results, axis=0)
        print("{:<7}{:>3}  {:<19.1f}{:<12.4f}{:.3f}".format(method, h, *scores[method, h]))

        for k, field in enumerate(fields):
            maps = {
                "v, within 0.6 px": (field.displacement(x)[1], 0.6),
                "eyy, within 0.05": (field.strain(x)[1, 1], 0.05),
            }
            for axes, (name, (values, most)) in zip(
                grids[k][row, column::2], maps.items(), strict=True
            ):
                axes.imshow(values, "RdBu_r", vmin=-most, vmax=most, extent=(0, 2000, 501, 0))
                axes.set_title(f"Star {k + 1}, {method}, h = {h}: {name}")
            for axes, y in zip(grids[2][row, 2 * k : 2 * k + 2], (250, 257), strict=True):
                line = np.array([np.arange(2000.0), np.full(2000, y)])
                axes.plot(field.displacement(line)[1], lw=0.7, label=method)
                axes.plot(synthetic.star(line)[1], "k:", lw=0.8)
                axes.set(title=f"Star {k + 1}, row {y}, h = {h}", xlabel="column", ylabel="v (px)")
print("The paper gives these as plots only, with C-FE below Q4 in all three.")
cuts.axes[0].legend()

summary = Figure((12, 3.5), layout="constrained")
for k, (axes, name) in enumerate(
    zip(
        summary.subplots(1, 3),
        ("spatial resolution (px)", "measurement resolution (px)", "MEI"),
        strict=True,
    )
):
    for method in ("C-FE", "Q4"):
        axes.plot(options.sizes, [scores[method, h][k] for h in options.sizes], "o-", label=method)
    axes.set(xlabel="h (px)", ylabel=name, ylim=0)
axes.legend()
for figure, name in zip(
    (*figures, cuts, summary), ("star_1", "star_2", "star_lines", "star_mei"), strict=True
):
    save(figure, options, name)
