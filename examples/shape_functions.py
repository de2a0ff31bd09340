"""The one-dimensional C-FE shape functions, as in the paper's third and fourth figures.

python examples/shape_functions.py
"""

import numpy as np
import skfem
from common import arguments, save
from matplotlib.figure import Figure

import skfem_cdic as cdic

options = arguments(__doc__)
mesh = skfem.MeshLine(np.arange(-11.0, 12, 2))  # the element drawn is [-1, 1]
xi = np.linspace(-1, 1, 201)
figure = Figure((11, 6), layout="constrained")

print("p  s  a  functions (paper: 6)  delta error  error in x^p")
settings = [(1, 1), (1, 2), (1, 8), (2, 1), (2, 2), (2, 8)]
for axes, (p, a) in zip(figure.subplots(2, 3, sharey=True).ravel(), settings, strict=True):
    table = cdic.ConvolutionBasis(mesh, skfem.ElementLineP1(), p, 2, a).probes(xi[None]).toarray()
    used = np.flatnonzero(np.abs(table).max(axis=0) > 1e-12)
    axes.plot(xi, table[:, used], label=[f"node {x:g}" for x in mesh.p[0, used]])
    axes.set(title=f"p = {p}, s = 2, a = {a}", xlabel=r"$\xi$")
    delta = np.abs(table[[0, -1]] - (mesh.p[0] == [[-1], [1]])).max()
    polynomial = np.abs(table @ mesh.p[0] ** p - xi**p).max()
    print(f"{p}  2  {a}  {len(used):<22}{delta:<13.0e}{polynomial:.0e}")
figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
save(figure, options, "shape_functions")
