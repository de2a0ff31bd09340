"""Meshes, fields and files that several test modules use."""

from functools import cache
from pathlib import Path

import numpy as np
import skfem
from hypothesis import strategies
from PIL import Image

import skfem_cdic as cdic
from skfem_cdic import synthetic

DATA = Path(__file__).parent / "data"
SHAPE = (160, 200)
GRADIENT = np.array([[0.01, 0.004], [-0.002, -0.006]])
#: 0.1 mm pixels, with y up
CAMERA = cdic.Camera([[10, 0, 20], [0, -10, 140], [0, 0, 1]], "mm")


def vector(mesh):
    return skfem.ElementVector(mesh.elem())


def grid(n, kind=skfem.MeshQuad, jitter=0.0, size=1.0):
    """n by n cells, whose inner nodes are moved at random by up to `jitter` of a cell."""
    mesh = kind.init_tensor(*[np.linspace(0, size, n + 1)] * 2)
    p, inner = mesh.p.copy(), mesh.interior_nodes()
    p[:, inner] += np.random.default_rng(n).uniform(-1, 1, (2, len(inner))) * jitter * size / n
    return kind(p, mesh.t)


def slit(mesh, y, from_x):
    """`mesh`, with the nodes on the line `y` doubled from beyond `from_x` on."""
    on = np.flatnonzero(np.isclose(mesh.p[1], y) & (mesh.p[0] > from_x + 1e-9))
    twin = np.arange(mesh.nvertices)
    twin[on] = mesh.nvertices + np.arange(len(on))
    above = mesh.p[1, mesh.t].mean(axis=0) > y
    return type(mesh)(np.hstack([mesh.p, mesh.p[:, on]]), np.where(above, twin[mesh.t], mesh.t))


def affine(x):
    return GRADIENT @ x + [[0.7], [-0.4]]


def wavy(x):
    return np.array([1.3 + 0.3 * np.sin(x[1] / 30), -0.8 + 0.005 * x[0]])


def pixel_mesh(size=20):
    return cdic.rectangle_mesh(20, 20, 180, 140, size)


@cache
def photos(displacement=wavy, noise=1.0):
    return synthetic.pair(SHAPE, displacement, noise=noise)


def error(field, exact):
    """The length of each node's error; NaN where it was not measured."""
    return np.hypot(*(field.displacement() - exact(field.basis.mesh.p)))


def loaded(k):
    """Frame k of a test, in the millimetres of `CAMERA`."""
    return lambda x: k * np.array([0.05 + 0.003 * x[0], 0.02 - 0.001 * x[1]])


@cache
def frame(k):
    return synthetic.photograph(SHAPE, loaded(k), camera=CAMERA, noise=1.0, seed=k)


def write_frames(folder, numbers, pattern="f{}.png"):
    folder.mkdir(exist_ok=True)
    paths = [folder / pattern.format(k) for k in numbers]
    for k, path in zip(numbers, paths, strict=True):
        Image.fromarray(frame(k)).save(path)
    return [str(path) for path in paths]


def write_deck(path, size=2.0):
    """A flat deck of the plate that `CAMERA` sees, with labels from 101 and a set on each side."""
    mesh = cdic.rectangle_mesh(0, 0, 16, 12, size)
    lines = ["*NODE, NSET=NALL", *(f"{101 + k}, {x}, {y}" for k, (x, y) in enumerate(mesh.p.T))]
    lines.append("*ELEMENT, TYPE=CPS4, ELSET=EALL")
    lines += [", ".join(map(str, [k + 1, *(cell + 101)])) for k, cell in enumerate(mesh.t.T)]
    sets = {"Left": mesh.p[0] == 0, "Right": mesh.p[0] == 16}
    for name, on in sets.items():
        lines += [f"*NSET, NSET={name}", ", ".join(map(str, np.flatnonzero(on) + 101))]
    path.write_text("\n".join(lines) + "\n")
    return path


@strategies.composite
def damaged(draw, original):
    """`original` bytes, cut off, or with a few spans dropped, doubled or replaced."""
    raw = bytearray(original)
    words = [b"", b"\n", b",", b"*", b"-1", b"0", b"9" * 25, b"nan", b"1e999", b'"', b"\0", b"\xff"]
    for _ in range(draw(strategies.integers(1, 3))):
        start = draw(strategies.integers(0, len(raw)))
        end = start + draw(strategies.sampled_from([0, 1, 2, 5, 20, len(raw)]))
        raw[start:end] = draw(strategies.sampled_from([*words, bytes(raw[start:end]) * 2]))
    return bytes(raw)
