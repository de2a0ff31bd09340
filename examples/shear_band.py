"""p, s and a round a narrow shear band: uniform, set by hand, and chosen from the residual.

python examples/shear_band.py
"""

import numpy as np
import skfem
from common import arguments, save
from matplotlib.figure import Figure

import skfem_cdic as cdic
from skfem_cdic.forms import K, PixelQuadrature

options = arguments(__doc__)
normal, along = np.array([0.28, 0.96]), np.array([0.96, -0.28])


def distance(x):
    return np.tensordot(normal, x - 400, 1)


def displacement(x):
    return 0.6 * np.multiply.outer(along, np.tanh(distance(x) / 10)) + 0.2 * np.sin(x / 150)


photos = cdic.synthetic.pair((800, 800), displacement, noise=1.0)
mesh, x = cdic.rectangle_mesh(16, 16, 784, 784, 16), np.mgrid[17:783:2.1, 17:783:2.1][::-1]
steps = 1e-3 * np.eye(2)[:, :, None, None]
gradient = np.array([(displacement(x + h) - displacement(x - h)) / 2e-3 for h in steps])
exact = (gradient + gradient.swapaxes(0, 1)) / 2

near = np.abs(distance(mesh.p[:, mesh.t].mean(axis=1))) < 40
element = skfem.ElementVector(skfem.ElementQuad1())
fields = {
    "uniform (2, 2, 8)": cdic.correlate(*photos, mesh),
    "by hand": cdic.correlate(
        *photos, cdic.ConvolutionBasis(mesh, element, 2 + near, 1 + 2 * near, 6)
    ),
    "automatic": cdic.correlate(*photos, mesh, adaptive=True),
}

figure = Figure((13, 7.5), layout="constrained")
print("choice             RMS strain error  non-zeros in K")
for (top, bottom), (name, field) in zip(figure.subplots(2, 3).T, fields.items(), strict=True):
    pixels, error = PixelQuadrature(field.basis, (800, 800)), field.strain(x) - exact
    entries = K.assemble(pixels, grad_f=1.0).nnz
    print(f"{name:<19}{cdic.metrics.rmse(error, 0):<18.2e}{entries}")
    sizes = top.imshow(field.basis.s.reshape(48, 48).T, vmin=1, vmax=3, extent=(16, 784, 784, 16))
    errors = bottom.imshow(error[0, 1], "RdBu_r", vmin=-5e-3, vmax=5e-3, extent=(16, 784, 784, 16))
    top.set_title(name)
figure.colorbar(sizes, label="patch size s", ticks=[1, 2, 3])
figure.colorbar(errors, label="error in shear strain")
save(figure, options, "shear_band")
