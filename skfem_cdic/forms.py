"""The paper's K and Q as scikit-fem forms, and the pixel quadrature that assembles them fast.

Examples
--------
>>> import skfem_cdic as cdic, skfem
>>> f, g = cdic.synthetic.pair((100, 100), lambda x: [0.05, 0.0], bits=None)
>>> element = skfem.ElementVector(skfem.ElementQuad1())
>>> basis = cdic.ConvolutionBasis(cdic.rectangle_mesh(10, 10, 90, 90, 20), element)
>>> pixels = PixelQuadrature(basis, f.shape)
>>> grad_f = cdic.SplineInterpolation()(f).gradient(pixels.points)
>>> stiffness = K.assemble(pixels, grad_f=grad_f)
>>> load = Q.assemble(pixels, f=pixels.take(f), g=pixels.take(g), grad_f=grad_f)
>>> print(skfem.solve(stiffness, -load)[::2].mean().round(2))
0.05
"""

from .correlation.quadrature.assembly import K, Q
from .correlation.quadrature.pixels import PixelQuadrature

__all__ = ["K", "PixelQuadrature", "Q"]
