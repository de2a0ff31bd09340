"""Nodal displacements from CalculiX's .frd (*NODE FILE) and .dat (*NODE PRINT) results."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from ...support.files import read_text

#: a time, node labels, and their (n, 3) displacements
Step = tuple[float, np.ndarray, np.ndarray]


def read_steps(path: Path) -> list[Step]:
    """Every displacement block in the file."""
    lines = read_text(path).split("\n")
    try:
        blocks = list((_frd if path.suffix.lower() == ".frd" else _dat)(lines))
        steps: dict[float, dict[int, list[float]]] = {}
        for time, rows in blocks:  # several sets may be printed for one time
            steps.setdefault(time, {}).update(
                {int(row[0]): [_real(x) for x in row[1:]] for row in rows}
            )
        out = [
            (time, np.array(list(rows), np.int64), np.reshape(list(rows.values()), (len(rows), 3)))
            for time, rows in steps.items()
            if rows
        ]
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is cut off or damaged ({error}); run the simulation again."
        ) from None
    if not out:
        raise InputError(f"{path} has no displacements. Ask for U under *NODE FILE or *NODE PRINT.")
    return out


def _real(text: str) -> float:
    return float(re.sub(r"(?<=[0-9])([+-])", r"E\1", text))  # Fortran drops the E of 1.0E-100


def _dat(lines: list[str]) -> Iterator[tuple[float, list[list[str]]]]:
    for k, line in enumerate(lines):
        if heading := re.search(r"displacements\s.*\stime\s+(\S+)", line):
            rows = []
            for words in (lines[n].split() for n in range(k + 1, len(lines))):
                if words and not words[0].isdecimal():
                    break
                rows += [words] if words else []
            yield _real(heading[1]), rows


def _frd(lines: list[str]) -> Iterator[tuple[float, list[list[str]]]]:
    time = 0.0
    rows: list[list[str]] | None = None
    for line in lines:
        if line.startswith("  100C"):
            time = _real(line[12:24])
        elif line.split()[:2] == ["-4", "DISP"]:
            rows = []
        elif rows is not None and line.startswith(" -1"):
            rows.append([line[3:13], line[13:25], line[25:37], line[37:49]])
        elif rows is not None and line.startswith(" -3"):
            yield time, rows
            rows = None
    if rows is not None:
        raise ValueError("a block has no end")
