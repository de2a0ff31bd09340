"""Each grey-level interpolation's sub-pixel bias, noise and cost.

    python benchmarks/interpolation.py

Bias is the largest mean error over shifts of 0.1 to 0.9 px, on unrounded images. Noise is the
scatter of the measured shift with a camera noise of 2 grey levels. Cost is a whole measurement's.
"""

import timeit

import numpy as np

import skfem_cdic as cdic
from skfem_cdic import ConvolutionInterpolation, SplineInterpolation, synthetic

SCHEMES = {
    "spline 5 (default)": SplineInterpolation(5),
    "spline 4": SplineInterpolation(4),
    "spline 3": SplineInterpolation(3),
    "spline 4, all modes": SplineInterpolation(4, tolerance=0),
    "spline 4, modes to 1 %": SplineInterpolation(4, tolerance=0.01),
    "spline 4, modes to 10 %": SplineInterpolation(4, tolerance=0.1),
    "C-FE 1 1 8": ConvolutionInterpolation(1, 1, 8),
    "C-FE 2 2 8": ConvolutionInterpolation(2, 2, 8),
    "C-FE 3 3 6": ConvolutionInterpolation(3, 3, 6),
    "C-FE 2 2 8, all modes": ConvolutionInterpolation(2, 2, 8, tolerance=0),
}
SHIFTS = 0.1, 0.25, 0.4, 0.6, 0.75, 0.9
mesh, x = cdic.rectangle_mesh(20, 20, 480, 480, 20), np.mgrid[40:460:5, 40:460:5]


def photos(size, noise):
    options = {"speckle": synthetic.Speckle(size), "noise": noise, "bits": None}
    return [
        synthetic.pair((500, 500), lambda x, u=u: [u, 0], seed=k, **options)
        for k, u in enumerate(SHIFTS)
    ]


def errors(pairs, scheme):
    fields = (cdic.correlate(*pair, mesh, interpolation=scheme) for pair in pairs)
    return np.array([field.displacement(x)[0] - u for field, u in zip(fields, SHIFTS, strict=True)])


fine, usual, noisy = photos(2.5, 0), photos(4, 0), photos(4, 2)
print(f"{'':<25}bias (px), spots of   noise (px)  cost\n{'':<25}2.5 px    4 px")
unit = None
for name, scheme in SCHEMES.items():
    bias = [np.abs(errors(pairs, scheme).mean(axis=(1, 2))).max() for pairs in (fine, usual)]
    noise = errors(noisy, scheme).std(axis=(1, 2)).mean()
    cost = min(
        timeit.repeat(
            "cdic.correlate(*noisy[1], mesh, interpolation=scheme)",
            number=1,
            repeat=9,
            globals=globals(),
        )
    )
    unit = unit or cost
    print(f"{name:<25}{bias[0]:<10.5f}{bias[1]:<12.5f}{noise:<12.5f}{cost / unit:.1f}")
