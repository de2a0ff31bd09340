"""meshio's readers, kept from printing, exiting the interpreter or looping for ever."""

import io
import logging
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

import meshio
import numpy as np

from ...support.errors import InputError
from ...support.files import read_text

logger = logging.getLogger(__name__)

LABEL_ARRAYS = (
    "label",
    "labels",
    "node_label",
    "node_id",
    "nodeid",
    "globalnodeid",
    "pedigreenodeid",
)
_LOOP_FREE = ("vtu", "xdmf", "med", "h5m", "cgns", "hmf")


@contextmanager
def quietly(path: Path, cure: str, let_pass: type[Exception] = InputError) -> Iterator[None]:
    """Log what meshio would print, and turn any failure into an `InputError`."""
    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said), warnings.catch_warnings(action="ignore"):
            yield
    except let_pass:
        raise
    except (Exception, SystemExit) as error:
        cause = (
            said.getvalue().strip().partition("\n")[0]
            if isinstance(error, SystemExit)
            else str(error)
        )
        if isinstance(error, ImportError):
            cure = f"Install it with `pip install {error.name}`."
        raise InputError(
            f"{path}: meshio failed ({cause[:200] or type(error).__name__}). {cure}"
        ) from None
    if said.getvalue().strip():
        logger.debug("meshio on %s: %s", path, said.getvalue())


@contextmanager
def _finite_reading(raw: bytes) -> Iterator[None]:
    """Several text readers wait at the end of a cut-off file for a line that never comes."""
    budget = {"readline": 3 * raw.count(b"\n") + 1000, "read": 2 * len(raw) + 1000}
    budget["fromfile"] = len(raw) + 1000

    def count(frame: object, event: str, function: object) -> None:
        if event == "c_call" and (name := getattr(function, "__name__", None)) in budget:
            budget[name] -= 1
            if budget[name] < 0:
                raise EOFError("the file ends too early")

    before = sys.getprofile()
    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(before if callable(before) else None)


def read(path: Path) -> meshio.Mesh:
    """Any mesh or result that meshio knows. Gmsh node tags become the point data `label`."""
    formats = meshio.extension_to_filetypes.get(path.suffix.lower())
    if not formats:
        raise InputError(
            f"{path} has the ending {path.suffix!r}, which names no mesh format. Use .inp, .msh, "
            ".bdf, .vtu, .xdmf or another that meshio reads."
        )
    with quietly(path, "The file may be cut off or in another format; export it again."):
        if formats[0] in _LOOP_FREE:
            return meshio.read(path, formats[0])
        raw = path.read_bytes()
        if "gmsh" in formats and b"$MeshFormat" in raw[:4000].replace(b"\0", b""):
            return _read_gmsh(path, raw)
        with _finite_reading(raw):
            return meshio.read(path, formats[0])


def _read_gmsh(path: Path, raw: bytes) -> meshio.Mesh:
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s", raw[:4000])
    if not binary:
        lines = (line.strip() for line in read_text(path).split("\n"))
        text = "\n".join(filter(None, lines)) + "\n"
        raw = text[max(text.find("$MeshFormat"), 0) :].encode()
    if b"$EndElements" not in raw:
        raise EOFError("its elements are missing or cut off")
    with tempfile.TemporaryDirectory() as folder, _finite_reading(raw):
        clean = Path(folder, "clean.msh")
        clean.write_bytes(raw)
        mesh = meshio.read(clean, "gmsh")
    tags = _gmsh_tags(raw, bool(binary))
    if len(tags) == len(mesh.points):
        mesh.point_data["label"] = tags
    return mesh


def _gmsh_tags(raw: bytes, binary: bool) -> np.ndarray:
    """The node tags in file order, which meshio drops."""
    version = raw[raw.index(b"$MeshFormat") :][:100].split()[1]
    body = raw[raw.index(b"\n", raw.index(b"$Nodes")) + 1 : raw.index(b"$EndNodes")]
    if not version.startswith(b"4.1"):  # meshio insists that binary 2.2 counts from 1
        listed = version.startswith(b"2") and not binary
        return np.array(body.split()[1::4] if listed else [], float).astype(np.int64)
    words = body.split()
    at, tags = 32 if binary else 4, []
    for _ in range(int(np.frombuffer(body, "u8", 1)[0] if binary else words[0])):
        if binary:
            count = int(np.frombuffer(body, "u8", 1, at + 12)[0])
            tags.append(np.frombuffer(body, "i8", count, at + 20))
            at += 20 + 32 * count
        else:
            count = int(words[at + 3])
            tags.append(np.array(words[at + 4 : at + 4 + count], np.int64))
            at += 4 + 4 * count
    return np.concatenate(tags)


def labels_in(point_data: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """The node labels among a file's point data, if it has any."""
    for name in point_data:
        if name.casefold() in LABEL_ARRAYS:
            values = np.ravel(point_data[name])
            if (
                len(np.unique(values)) == len(point_data[name])
                and (values == np.rint(values)).all()
            ):
                return values.astype(np.int64)
    return None
