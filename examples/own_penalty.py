"""A penalty of your own, as a scikit-fem form: here, for a motion that keeps areas."""

import numpy as np
import skfem
from skfem.helpers import div

import skfem_cdic as cdic

LENGTH = 200  # pixels; changes of area over shorter distances than this are suppressed


@skfem.BilinearForm
def keeps_area(u, v, w):
    return w.image_stiffness * (LENGTH / (2 * np.pi)) ** 2 * div(u) * div(v)


def stirred(x):
    """A displacement with no divergence."""
    a, b = x / 40
    return 0.3 * np.array([np.sin(a) * np.cos(b), -np.cos(a) * np.sin(b)])


photos = cdic.synthetic.pair((240, 240), stirred, noise=4)
mesh = cdic.rectangle_mesh(20, 20, 220, 220, 20)
x = np.mgrid[30:210:4, 30:210:4].reshape(2, -1)
errors = {}
for name, penalties in (("without", []), ("with", [keeps_area])):
    field = cdic.correlate(*photos, mesh, penalties=penalties)
    errors[name] = cdic.metrics.rmse(field.displacement(x), stirred(x))
    print(f"RMS error {name} the penalty: {errors[name]:.4f} px")
