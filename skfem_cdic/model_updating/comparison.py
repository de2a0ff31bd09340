"""Is the model right? A simulation against a measurement, in units of the measurement's noise."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.sampling import Sites
from ..analysis.strain import strain
from ..io.export import Output
from ..measuring.field import Field
from ..support.files import PathLike
from .levelling import Weighing
from .simulated import Instrument

logger = logging.getLogger(__name__)


def compare(
    field: Field,
    simulated: Any,
    *,
    remove_rigid: bool = False,
    step: int = -1,
    array: str | None = None,
) -> "Comparison":
    """Compare a measurement with a simulation that has been through the same measurement.

    Parameters
    ----------
    simulated
        A DOF vector on `field.basis`; a pair `(basis, u)` for any other basis or mesh; a function
        from (2, n) points to (2, n) displacements; or a result file (.vtu, .pvd, .xdmf, Exodus,
        CalculiX .frd or .dat, or a CSV of node labels and displacements).
    remove_rigid
        First move and turn the simulation to where it best fits.
    step, array
        For a file: which step, counted from 0, and the displacement's name if it is unusual.
    """
    instrument = Instrument(field)
    levelled = instrument.level(simulated, step, array)
    weighing = instrument.leveller.weighing(levelled.elements)
    nodal = aligned(field, levelled.nodal, weighing) if remove_rigid else levelled.nodal
    warnings = _mismatches(field, nodal, weighing)
    covered, measured = levelled.elements.sum(), field._measurement.measured.sum()
    if covered < measured:
        warnings.append(
            f"The simulation covers only {covered} of the {measured} measured elements."
        )
    for warning in warnings:
        logger.warning("%s", warning)
    return Comparison(field, nodal, weighing, remove_rigid, warnings)


def aligned(field: Field, nodal: np.ndarray, weighing: Weighing) -> np.ndarray:
    """`nodal`, after the rigid motion of any size that brings it closest to the measurement."""
    X, u = np.nan_to_num(field._measurement.pixels.shapes.locations), field._measurement.u
    X = X - X[weighing.known].mean(axis=0)
    x, target = (X + nodal) @ [1, 1j], (X + u) @ [1, 1j]
    here, there = x[weighing.known], target[weighing.known]
    x = (x - here.mean()) * np.exp(1j * np.angle(np.vdot(here - here.mean(), there))) + there.mean()
    modes = np.array([x**0, 1j * x**0, 1j * x]).view(float).reshape(3, -1, 2)
    shift_x, shift_y, turn = weighing.rigid_part((target - x).view(float).reshape(-1, 2), modes)
    return (x * np.exp(1j * turn) + shift_x + 1j * shift_y).view(float).reshape(-1, 2) - X


def _mismatches(field: Field, nodal: np.ndarray, weighing: Weighing) -> list[str]:
    """Signs that the two fields are in different units or axes."""
    known = weighing.known
    ours, theirs = (
        values[known] - values[known].mean(axis=0) for values in (field._measurement.u, nodal)
    )
    scatter = weighing.leveller.draws[known].std() * np.sqrt(ours.size)
    size, other = np.linalg.norm(ours), np.linalg.norm(theirs)
    if other > 8 * max(size, 3 * scatter) or (size > 5 * scatter and other < size / 8):
        return [
            f"The simulated displacement varies {other / size:.3g} times as much as the measured "
            "one. Check its units, and that the step is the right one."
        ]
    misfit = np.linalg.norm(ours - theirs)
    for order, signs in product(([0, 1], [1, 0]), product((1, -1), repeat=2)):
        if misfit > 5 * scatter and np.linalg.norm(ours - theirs[:, order] * signs) < misfit / 3:
            named = ", ".join(
                f"{'-' * (sign < 0)}u{'xy'[k]}" for k, sign in zip(order, signs, strict=True)
            )
            return [
                f"The simulation fits far better as ({named}). Check its axes, and the camera's."
            ]
    return []


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The outcome of `compare`. A difference is measured minus levelled.

    Methods take points as those of `Field` do, and give NaN where either field is unknown.
    """

    field: Field
    _nodal: np.ndarray
    _weighing: Weighing
    remove_rigid: bool
    #: any signs of mismatched units or axes, or of missing parts
    warnings: list[str]

    def __repr__(self) -> str:
        return f"<Comparison {self.field.name}: reduced chi-squared {self.reduced_chi2:.3g}>"

    @cached_property
    def levelled(self) -> np.ndarray:
        """The DOF vector that would have been measured, without noise, if the model were right."""
        return np.where(self._weighing.known[:, None], self._nodal, np.nan).ravel()

    @property
    def difference(self) -> np.ndarray:
        """`field.u - levelled`."""
        return self.field.u - self.levelled

    @cached_property
    def reduced_chi2(self) -> float:
        """The K-weighted difference over what image noise alone gives. A true model has 1."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(
                np.divide(self._weighing.square(self._difference), self._weighing.expected)
            )

    @property
    def simulated(self) -> Field:
        """The levelled simulation, with all the methods of a measured field."""
        measurement = replace(
            self.field._measurement, u=self._nodal, measured=self._weighing.elements
        )
        return replace(self.field, _measurement=measurement, _given_noise=self.field._noise)

    def displacement_difference(
        self, x: ArrayLike | None = None, sigmas: bool = False
    ) -> np.ndarray:
        """(2, ...), in mesh units or, with `sigmas`, in standard deviations."""
        return self._differences(self.simulated._sites(x), sigmas)[0]

    def strain_difference(self, x: ArrayLike | None = None, sigmas: bool = False) -> np.ndarray:
        """(2, 2, ...) small strain or, with `sigmas`, in standard deviations."""
        return self._differences(self.simulated._sites(x), sigmas)[1]

    def save(self, path: PathLike) -> None:
        """Write measured, simulated and difference fields in any format of `Field.save`."""
        measurement = self.field._measurement
        output = Output.on(self.field._model, measurement.pixels.shapes, self._weighing.elements)
        kinds = {
            "": self._sample(output.sites, measurement.u),
            "_simulated": self._sample(output.sites, self._nodal),
        }
        kinds["_difference"] = self._differences(output.sites, False)
        kinds["_sigmas"] = self._differences(output.sites, True)
        for suffix, (displacement, tensor) in kinds.items():
            output.at_points |= {f"displacement{suffix}": displacement, f"strain{suffix}": tensor}
        output.write(path, self.field.camera.unit)

    def report(self, path: PathLike, line: ArrayLike | None = None) -> None:
        """Write a self-contained HTML page. `line` is (x0, y0, x1, y1) for its line cut."""
        from .report import write_report  # Matplotlib loads only when something is drawn

        write_report(path, self, line=line)

    @property
    def _difference(self) -> np.ndarray:
        return self.field._measurement.u - self._nodal

    @staticmethod
    def _sample(sites: Sites, nodal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = sites.sample(nodal)
        return value, strain(gradient)

    def _differences(self, sites: Sites, sigmas: bool) -> tuple[np.ndarray, np.ndarray]:
        value, tensor = self._sample(sites, self._difference)
        spreads = sites.spreads(self.field._draws) if sigmas else (1, 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return value / spreads[0], tensor / spreads[1]
