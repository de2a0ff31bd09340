"""The paper's examples 1 and 2: a sine wave of 0.05 px, measured by C-FE, Q4 and Q8.

python examples/sine_waves.py [--as-paper]
"""

import logging

from common import AS_IN_THE_PAPER, arguments, basis, save, sine_wave
from matplotlib.figure import Figure

import skfem_cdic as cdic
from skfem_cdic.metrics import relative_l2, rmse

# Method and element size, with Lu and Zhu's relative L2 errors in u and exx.
PAPER = {
    1: {
        ("Q4", 20): (0.0925, 0.2806),
        ("Q8", 20): (0.1085, 0.3599),
        ("Q8", 40): (0.0932, 0.1760),
        ("C-FE", 20): (0.0886, 0.1114),
    },
    2: {
        ("Q4", 8): (0.278, 0.497),
        ("Q8", 8): (0.362, 0.875),
        ("Q8", 16): (0.269, 0.428),
        ("C-FE", 8): (0.258, 0.279),
    },
}

logging.disable(logging.WARNING)  # Q8's nodes are too close for this speckle, as the paper shows
options = arguments(__doc__, as_paper={"action": "store_true", "help": "quartic splines, one step"})
for number, rows in PAPER.items():
    photos, x, u, exx = sine_wave(number)
    maps = {"Truth": (u, exx)}
    print(f"\nExample {number}\nmethod   h  RMSE u   RMSE exx  L2 u (paper)     L2 exx (paper)")
    for (method, h), paper in rows.items():
        mesh = cdic.rectangle_mesh(50, 50, 450, 450, h)
        field = cdic.correlate(
            *photos, basis(method, mesh), **(AS_IN_THE_PAPER if options.as_paper else {})
        )
        ours = maps[f"{method}, h = {h}"] = field.displacement(x)[0], field.strain(x)[0, 0]
        print(
            f"{method:<7}{h:>3}  {rmse(ours[0], u):.5f}  {rmse(ours[1], exx):.2e}  "
            f"{relative_l2(ours[0], u):.4f} ({paper[0]:.4f})  "
            f"{relative_l2(ours[1], exx):.4f} ({paper[1]:.4f})"
        )

    figure = Figure((16, 6), layout="constrained")
    for k, row in enumerate(figure.subplots(2, len(maps), sharex=True, sharey=True)):
        limit = 1.3 * maps["Truth"][k].max()
        for axes, (title, values) in zip(row, maps.items(), strict=True):
            shown = axes.imshow(
                values[k], "RdBu_r", vmin=-limit, vmax=limit, extent=(50, 450, 450, 50)
            )
            axes.set_title(title)
        figure.colorbar(shown, ax=row, label=("u (px)", r"$\varepsilon_{xx}$")[k])
    save(figure, options, f"example_{number}")
