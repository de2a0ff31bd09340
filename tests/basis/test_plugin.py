"""`ConvolutionBasis` in ordinary scikit-fem code. Quadratic fields make every answer exact."""

import numpy as np
import pytest
import skfem
from helpers import grid, vector
from skfem.helpers import div, dot, grad
from skfem.models import mass
from skfem.models.elasticity import linear_elasticity

from skfem_cdic import ConvolutionBasis, InputError


def quadratic(x):
    return np.array([1 + x[0] ** 2 - x[1], x[0] * x[1]])


@pytest.fixture(scope="module", params=[skfem.MeshQuad, skfem.MeshTri])
def basis(request):
    mesh = grid(6, request.param).with_subdomains({"left": lambda x: x[0] < 0.5})
    inner = np.isin(np.arange(mesh.nvertices), mesh.interior_nodes())
    mesh = mesh.morphed(None, lambda p: p[1] + 0.04 * inner * np.sin(9 * p[0] + 5 * p[1]))
    return ConvolutionBasis(mesh.with_defaults(), vector(mesh), intorder=6)


@pytest.fixture(scope="module")
def u(basis):
    return quadratic(basis.mesh.p).T.ravel()


def test_has_the_stock_dofs(basis):
    stock = skfem.Basis(basis.mesh, basis.elem)
    assert isinstance(basis, skfem.CellBasis)
    assert np.array_equal(basis.nodal_dofs, stock.nodal_dofs)
    assert np.array_equal(basis.doflocs, stock.doflocs)
    for query in ({}, {"facets": "top"}, {"elements": "left"}):
        assert np.array_equal(
            basis.get_dofs(**query).all("u^2"), stock.get_dofs(**query).all("u^2")
        )


def test_forms_and_helpers(basis, u):
    assert skfem.Functional(lambda w: div(w.u)).assemble(basis, u=u) == pytest.approx(1.5)
    higher = skfem.Basis(basis.mesh, skfem.ElementVector(basis.mesh.elem()), intorder=6)
    x = np.asarray(higher.global_coordinates())
    energy = (9 * x[0] ** 2 + 2 * (5 * x[0] ** 2 + (x[1] - 1) ** 2 / 2)) * higher.dx
    assert u @ linear_elasticity(1, 1).assemble(basis) @ u == pytest.approx(energy.sum())


def test_project_probes_and_interpolator(basis, u):
    assert basis.project(quadratic) == pytest.approx(u)
    x = np.random.default_rng(0).random((2, 30))
    assert basis.probes(x) @ u == pytest.approx(quadratic(x).ravel())
    assert basis.interpolator(u)(x) == pytest.approx(quadratic(x))
    with pytest.raises(InputError, match="outside"):
        basis.probes(np.array([[2.0], [0.5]]))


def test_split_and_with_element(basis, u):
    for k, (values, scalar) in enumerate(basis.split(u)):
        assert isinstance(scalar, ConvolutionBasis)
        assert scalar.interpolate(values) == pytest.approx(
            quadratic(scalar.global_coordinates())[k]
        )
    constant = skfem.ElementQuad0() if len(basis.mesh.t) == 4 else skfem.ElementTriP0()
    cells = basis.with_element(constant)
    means = cells.project(basis.interpolate(u).grad[0, 1])
    assert means == pytest.approx(-1)


def test_refinterp(basis, u):
    fine, values = basis.refinterp(u, nrefs=2)
    assert values == pytest.approx(quadratic(fine.p).ravel())
    assert skfem.Basis(fine, fine.elem()).dx.sum() == pytest.approx(1)


def test_subdomains(basis, u):
    left = basis.with_elements("left")
    assert skfem.Functional(lambda w: w.u[1]).assemble(left, u=u) == pytest.approx(1 / 16)
    own = basis.get_dofs(elements="left").flatten()
    projected = left.project(quadratic)
    assert projected[own] == pytest.approx(u[own], abs=1e-6)
    assert not np.delete(projected, own).any()


def test_boundary_integrals(basis, u):
    flux = skfem.Functional(lambda w: dot(w.u, w.n))
    rough = np.random.default_rng(0).normal(size=basis.N)
    inside = skfem.Functional(lambda w: div(w.u)).assemble(
        basis._like(intorder=19, quadrature=None), u=rough
    )
    assert flux.assemble(basis.boundary(), u=rough) == pytest.approx(inside, abs=1e-3)
    assert flux.assemble(basis.boundary("right"), u=u) == pytest.approx(1.5)
    own = basis.get_dofs("top").flatten()
    assert basis.boundary("top").project(quadratic)[own] == pytest.approx(u[own], abs=1e-5)


def test_condense_solves_a_dirichlet_problem(basis):
    scalar = basis.with_element(basis.mesh.elem())
    exact = quadratic(basis.mesh.p)[0]
    load = skfem.LinearForm(lambda v, w: quadratic(w.x)[0] * v).assemble(scalar)
    given = np.where(np.isin(np.arange(scalar.N), scalar.get_dofs().flatten()), exact, 0)
    solved = skfem.solve(*skfem.condense(mass.assemble(scalar), load, x=given, D=scalar.get_dofs()))
    assert solved == pytest.approx(exact)
    assert skfem.Functional(lambda w: grad(w.u)[1]).assemble(scalar, u=solved) == pytest.approx(-1)
