"""The demo's specimen: a plate with a hole, in millimetres, under Kirsch's exact solution."""

import numpy as np
import skfem

from .cameras.plane import Camera
from .synthetic import Speckle

RADIUS, HALF_WIDTH, HALF_HEIGHT = 6.0, 24.0, 18.0
STRAIN, POISSON = 0.01, 0.3
SHAPE = (800, 1040)
CAMERA = Camera([[20, 0, 520], [0, -20, 400], [0, 0, 1]], "mm")
SPECKLE = Speckle(3.2)


def mesh(around: int = 12, across: int = 10) -> skfem.Mesh:
    """Quads in rings round the hole: `around` along each side, and `across` out to it."""
    corners = np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    square = np.interp(np.arange(4 * around) / around, np.arange(5), corners)
    outer = square.real * HALF_WIDTH + 1j * square.imag * HALF_HEIGHT
    inner = RADIUS * np.exp(1j * np.pi * (np.arange(4 * around) / (2 * around) - 0.25))
    share = (4.0 ** np.linspace(0, 1, across + 1) - 1)[:, None] / 3
    points = (inner + share * (outer - inner)).ravel()
    here = np.arange(across * 4 * around).reshape(across, -1)
    ahead = np.roll(here, -1, axis=1)
    t = np.array([here, here + 4 * around, ahead + 4 * around, ahead]).reshape(4, -1)
    return skfem.MeshQuad(np.array([points.real, points.imag]), t)


def outline(x: np.ndarray) -> np.ndarray:
    """The distance inside the plate, which runs on past the mesh to its grips."""
    return np.minimum(np.hypot(*x) - 0.99 * RADIUS, HALF_HEIGHT + 0.05 - np.abs(x[1]))


def kirsch(x: np.ndarray) -> np.ndarray:
    """Plane-stress displacement round a hole in a wide plate that is pulled along x."""
    z = x[0] + 1j * x[1]
    z = np.where(np.abs(z) < 0.7 * RADIUS, 0.7 * RADIUS * np.exp(1j * np.angle(z)), z)
    # Muskhelishvili's potentials, for a far stress of one.
    phi, slope = (z + 2 * RADIUS**2 / z) / 4, (1 - 2 * RADIUS**2 / z**2) / 4
    psi = -(z + RADIUS**2 / z - RADIUS**4 / z**3) / 2
    u = STRAIN * ((3 - POISSON) * phi - (1 + POISSON) * (z * slope.conj() + psi.conj()))
    return np.array([u.real, u.imag])


def kirsch_strain(x: np.ndarray) -> np.ndarray:
    """Its small strain, (2, 2, n)."""
    gradient = np.array(
        [(kirsch(x + h[:, None]) - kirsch(x - h[:, None])) / 2e-5 for h in 1e-5 * np.eye(2)]
    )
    return (gradient + np.swapaxes(gradient, 0, 1)) / 2
