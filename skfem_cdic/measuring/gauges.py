"""Virtual instruments. Each reads NaN when any part of it lies where nothing was measured."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from ..support.errors import InputError, positive, whole
from .field import Field, measurement_of

Fields = Field | Iterable[Field]


def _point(given: ArrayLike) -> np.ndarray:
    point = np.asarray(given, float)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise InputError(f"{given!r} is not a point; give (x, y) in mesh coordinates.")
    return point[:, None]


def _read(fields: Fields, x: np.ndarray, reading: Callable[[Field], float]) -> float | np.ndarray:
    def checked(field: Field) -> float:
        if (outside := measurement_of(field).shapes.locator.find(x)[0] < 0).any():
            raise InputError(
                f"The point {x[:, outside.argmax()].tolist()} is off the mesh. Place the gauge on "
                "it, in the mesh's own coordinates."
            )
        return float(reading(field))

    return checked(fields) if isinstance(fields, Field) else np.array([checked(f) for f in fields])


def extensometer(fields: Fields, start: ArrayLike, end: ArrayLike) -> float | np.ndarray:
    """The change in distance between two material points over their first distance, per field."""
    x = np.hstack([_point(start), _point(end)])
    length = positive("The extensometer's length", float(np.linalg.norm(np.diff(x))))
    return _read(
        fields,
        x,
        lambda field: float(np.linalg.norm(np.diff(x + field.displacement(x)))) / length - 1,
    )


def strain_gauge(
    fields: Fields, centre: ArrayLike, length: float, width: float | None = None, angle: float = 0.0
) -> float | np.ndarray:
    """The mean stretch, less one, along a rectangle at `angle` degrees from x towards y, per field.

    Like a foil gauge, it does not respond to rotation. It is square if no `width` is given.
    """
    sides = (
        positive("The gauge's length", length),
        positive("Its width", length if width is None else width),
    )
    along = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
    line = np.linspace(-0.5, 0.5, 49)[1::2]
    grid = np.reshape(np.meshgrid(line * sides[0], line * sides[1]), (2, -1))
    x = _point(centre) + np.column_stack([along, [-along[1], along[0]]]) @ grid

    def reading(field: Field) -> float:
        return (
            np.hypot(*(along[:, None] + np.einsum("ijn,j->in", field.gradient(x), along))).mean()
            - 1
        )

    return _read(fields, x, reading)


def line_cut(
    field: Field, start: ArrayLike, end: ArrayLike, count: int = 200, measure: str = "small"
) -> dict[str, np.ndarray]:
    """`distance`, `points`, `displacement` and `strain` at `count` places along a line."""
    share = np.linspace(0, 1, whole("count", count, 2))
    x = _point(start) + (_point(end) - _point(start)) * share
    return {
        "distance": share * np.linalg.norm(x[:, -1] - x[:, 0]),
        "points": x,
        "displacement": field.displacement(x),
        "strain": field.strain(x, measure),
    }
