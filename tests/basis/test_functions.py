"""The mathematical properties of the C-FE functions."""

import itertools
import logging

import numpy as np
import pytest
import skfem
from helpers import grid, slit
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

from skfem_cdic import ConvolutionBasis, InputError, plate


def flipped(mesh):
    return type(mesh)(mesh.p, np.where(np.arange(mesh.nelements) % 2, mesh.t[::-1], mesh.t))


def bricks():
    mesh = skfem.MeshHex.init_tensor(*[np.linspace(0, 1, 4)] * 3)
    return skfem.MeshHex(mesh.p + 0.03 * np.sin(7 * mesh.p[[1, 2, 0]]), mesh.t)


MESHES = {
    "distorted quads": lambda: grid(7, jitter=0.25),
    "both orientations": lambda: flipped(grid(6, jitter=0.2)),
    "distorted triangles": lambda: grid(7, skfem.MeshTri, 0.25),
    "graded, with a hole": lambda: plate.mesh(5, 6).scaled(1 / 24),
    "slit": lambda: slit(grid(8), 0.5, 0.5),
    "graded line": lambda: skfem.MeshLine(np.linspace(0, 1, 10) ** 1.5),
    "bricks": bricks,
}


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize(("p", "s", "a"), [(1, 1, 4), (2, 1, 8), (2, 2, 8), (3, 2, 5.5), (2, 2, 1)])
def test_delta_and_polynomials(name, p, s, a):
    mesh = MESHES[name]()
    basis = ConvolutionBasis(mesh, mesh.elem(), p, s, a, intorder=3)
    at_corners = basis.shapes.matrices(*basis.shapes.cells.tile(mesh.elem.doflocs.T))[0]
    assert at_corners.toarray() == pytest.approx(np.eye(basis.N)[mesh.t.T.ravel()], abs=1e-9)

    x = np.asarray(basis.global_coordinates())
    direction = np.array([0.7, -0.4, 0.5])[: mesh.dim()]
    for order in range(p + 1):  # order 0 is the partition of unity
        field = basis.interpolate((1 + direction @ mesh.p) ** order)
        along = 1 + np.tensordot(direction, x, 1)
        assert np.abs(field - along**order).max() < 1e-9
        assert (
            np.abs(field.grad - np.multiply.outer(direction, order * along ** (order - 1))).max()
            < 1e-7
        )


@pytest.mark.parametrize("name", list(MESHES)[:5])
def test_continuous_across_edges_even_with_mixed_parameters(name):
    mesh, random = MESHES[name](), np.random.default_rng(0)
    p, a = random.integers(1, 4, mesh.nelements), random.uniform(3, 10, mesh.nelements)
    shapes = ConvolutionBasis(mesh, mesh.elem(), p, np.maximum(p - 1, 1), a).shapes
    inner = np.flatnonzero(mesh.f2t[1] >= 0)
    points = (mesh.p[:, mesh.facets[:, inner]] * [[0.3], [0.7]]).sum(axis=1).T
    u = random.normal(size=(mesh.nvertices, 1))
    one, other = (
        shapes.evaluate(u, side, shapes.cells.invert(side, points)) for side in mesh.f2t[:, inner]
    )
    assert one[:, 0] == pytest.approx(other[:, 0], abs=1e-9)


def test_gradient_is_analytic_and_single_valued_at_nodes():
    mesh = grid(6, jitter=0.25)
    basis = ConvolutionBasis(mesh, mesh.elem(), intorder=2)
    u = np.random.default_rng(1).normal(size=basis.N)
    x, value = np.asarray(basis.global_coordinates()), basis.interpolator(u)
    differences = [(value(x + h) - value(x - h)) / 2e-6 for h in 1e-6 * np.eye(2)[:, :, None, None]]
    assert basis.interpolate(u).grad == pytest.approx(np.array(differences), abs=1e-5)

    slopes = basis.shapes.evaluate(u[:, None], *basis.shapes.cells.tile(mesh.elem.doflocs.T))[
        :, 1:, 0
    ]
    at_node = np.zeros((basis.N, 2))
    at_node[mesh.t.T.ravel()] = slopes
    assert slopes == pytest.approx(at_node[mesh.t.T.ravel()], abs=1e-8)


def papers_functions(xi, first, n, p, s, a):
    """The appendix, to the letter, for the element at index `first` of an n by n grid."""

    def kernel(d):
        z = np.abs(d) / a
        outer = np.where(z < 1, 4 / 3 - 4 * z + 4 * z**2 - 4 / 3 * z**3, 0)
        return np.where(z <= 0.5, 2 / 3 - 4 * z**2 + 4 * z**3, outer).prod(axis=-1)

    def monomials(x):
        return np.array(
            [x[..., 0] ** i * x[..., 1] ** j for i in range(p + 1) for j in range(p + 1 - i)]
        ).T

    values = np.zeros((n + 1, n + 1))
    for corner in itertools.product((0, 1), repeat=2):
        spans = [
            range(max(f + c - s, 0), min(f + c + s, n) + 1)
            for f, c in zip(first, corner, strict=True)
        ]
        patch = np.array(list(itertools.product(*spans)))
        nodes = 2.0 * (patch - first) - 1
        R, P = np.linalg.inv(kernel(nodes[:, None] - nodes)), monomials(nodes)
        L = np.linalg.solve(P.T @ R @ P, P.T @ R)
        W = kernel(xi - nodes) @ R @ (np.eye(len(nodes)) - P @ L) + monomials(xi) @ L
        values[tuple(patch.T)] += np.prod((1 + (2 * np.array(corner) - 1) * xi) / 2) * W
    return values.ravel()


@pytest.mark.parametrize(("p", "s", "a"), [(2, 2, 8), (1, 1, 3), (2, 2, 5), (3, 3, 12)])
@pytest.mark.parametrize("first", [(4, 3), (0, 0), (7, 2)])
def test_is_the_papers_basis_on_any_uniform_grid(p, s, a, first):
    square, shear = grid(8), np.array([[3.0, 1.0], [-0.5, 0.7]])
    basis = ConvolutionBasis(skfem.MeshQuad(shear @ square.p, square.t), square.elem(), p, s, a)
    xi = np.array([0.37, -0.58])
    ours = basis.probes(shear @ ((np.array(first) + (xi + 1) / 2) / 8)[:, None]).toarray()[0]
    assert ours == pytest.approx(papers_functions(xi, first, 8, p, s, a), abs=1e-9)


def test_the_papers_matrix_densities():
    mesh = grid(20)
    bases = [skfem.Basis(mesh, mesh.elem())]
    bases += [ConvolutionBasis(mesh, mesh.elem(), p, s) for p, s in ((1, 1), (2, 1), (2, 2))]
    densities = [round(mass.assemble(basis).nnz / basis.N**2, 4) for basis in bases]
    assert densities == [0.0191, 0.0937, 0.0937, 0.2077]


def poisson_error(mesh, p, s, with_flux):
    def exact(x):
        return np.sin(np.pi * x[0]) * np.sin(np.pi * x[1])

    basis = ConvolutionBasis(mesh, mesh.elem(), p, s)
    A = laplace.assemble(basis)
    if with_flux:
        A -= skfem.BilinearForm(lambda u, v, w: dot(grad(u), w.n) * v).assemble(basis.boundary())
    b = skfem.LinearForm(lambda v, w: 2 * np.pi**2 * exact(w.x) * v).assemble(basis)
    u = skfem.solve(*skfem.condense(A, b, D=basis.get_dofs()))
    return skfem.Functional(lambda w: (w.u - exact(w.x)) ** 2).assemble(basis, u=u) ** 0.5


@pytest.mark.parametrize(
    ("kind", "jitter", "p", "s", "with_flux"),
    [
        (skfem.MeshQuad, 0, 1, 1, False),
        (skfem.MeshQuad, 0, 2, 2, False),
        (skfem.MeshQuad, 0, 3, 2, True),
        (skfem.MeshTri, 0, 2, 1, False),
        (skfem.MeshQuad, 0.2, 2, 2, True),
    ],
)
def test_poisson_converges_at_order_p_plus_one(kind, jitter, p, s, with_flux):
    coarse, fine = (poisson_error(grid(n, kind, jitter), p, s, with_flux) for n in (8, 24))
    assert np.log(coarse / fine) / np.log(3) > p + 0.9


def test_patches_do_not_reach_across_a_slit():
    mesh = slit(grid(12), 0.5, 0.25)
    basis = ConvolutionBasis(mesh, mesh.elem())
    upper = np.zeros(basis.N)
    upper[np.unique(mesh.t[:, mesh.p[1, mesh.t].mean(axis=0) > 0.5])] = 1
    x = np.linspace(0.5, 1, 20)  # beyond the patches that hold the tip
    assert basis.probes(np.array([x, 0 * x + 0.501])) @ upper == pytest.approx(1)
    assert basis.probes(np.array([x, 0 * x + 0.499])) @ upper == pytest.approx(0, abs=1e-9)


def test_a_strip_too_narrow_for_p_says_so(caplog):
    mesh = skfem.MeshQuad.init_tensor(np.arange(9.0), np.arange(2.0))
    with caplog.at_level(logging.WARNING):
        basis = ConvolutionBasis(mesh, mesh.elem())
    assert "lowered" in caplog.text
    assert basis.interpolate(mesh.p[0] + 2 * mesh.p[1]).grad[1] == pytest.approx(2)


def test_parameters_by_region():
    mesh = grid(8).with_subdomains({"left": lambda x: x[0] < 0.5})
    basis = ConvolutionBasis(mesh, mesh.elem(), p={"left": 3}, s=lambda x: 2 + (x[0] < 0.5))
    left = mesh.p[0, mesh.t].mean(axis=0) < 0.5
    assert basis.p.tolist() == basis.s.tolist() == (2 + left).tolist()
    miss = np.abs(basis.interpolate(mesh.p[0] ** 3) - basis.global_coordinates()[0] ** 3).max(
        axis=1
    )
    assert miss[left].max() < 1e-10 < 1e-6 < miss[~left].max()


@pytest.mark.parametrize(
    "bad",
    [
        {"p": 0},
        {"p": 1.5},
        {"s": 0},
        {"a": -1},
        {"a": np.nan},
        {"p": 3, "s": 1},
        {"s": [1, 2]},
        {"p": {"x": 2}},
    ],
)
def test_impossible_parameters(bad):
    with pytest.raises(InputError, match=rf"^{next(iter(bad))}\b"):
        ConvolutionBasis(grid(4), skfem.ElementQuad1(), **bad)


def test_impossible_elements():
    with pytest.raises(InputError, match="ElementQuad1"):
        ConvolutionBasis(grid(4), skfem.ElementQuad2())
    with pytest.raises(InputError, match="twisted"):
        ConvolutionBasis(skfem.MeshQuad(grid(2).p, grid(2).t[[0, 2, 1, 3]]), skfem.ElementQuad1())
