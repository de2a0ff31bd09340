"""Placing a mesh on its photo by hand, in a Matplotlib window."""

import numpy as np
import skfem
from matplotlib.backend_bases import Event, MouseButton, MouseEvent
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..cameras.control_points import fit_camera
from ..support.errors import InputError


def window() -> Figure:
    """A figure in a real window."""
    from matplotlib import pyplot  # choosing a backend is slow, and most runs need none

    figure = pyplot.figure(figsize=(13, 7), layout="constrained")
    if figure.canvas.required_interactive_framework is None:
        pyplot.close(figure)
        raise InputError(
            "No window can be opened: there is no display, or no GUI toolkit such as Tk or Qt. "
            "Give the points in a file with --control-points."
        )
    return figure


class Picker:
    """Collects pairs of clicks, a node and then its place in the photo, and shows their fit."""

    def __init__(
        self,
        figure: Figure,
        image: np.ndarray,
        mesh: skfem.Mesh,
        model: str = "auto",
        mirrored: bool | None = None,
    ) -> None:
        self.figure, self.mesh, self.fitting = figure, mesh, (model, mirrored)
        self.points: list[np.ndarray] = []
        self.pixels: list[np.ndarray] = []
        self.on_mesh, self.on_photo = figure.subplots(1, 2)
        self.on_mesh.add_collection(LineCollection(list(mesh.p[:, mesh.facets].T), linewidths=0.4))
        self.on_mesh.autoscale()
        self.on_mesh.set(aspect="equal", xlabel="x", ylabel="y")
        self.on_photo.imshow(image, "gray")
        self.on_photo.set(autoscale_on=False, xlabel="column", ylabel="row")
        self.outline = LineCollection([], colors="red", linewidths=1)
        self.on_photo.add_collection(self.outline)
        self.marks = [axes.plot([], [], "r+", ms=14)[0] for axes in (self.on_mesh, self.on_photo)]
        figure.canvas.mpl_connect("button_press_event", self._click)
        self._show()

    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The finished pairs: mesh points and pixels, each (2, n)."""
        count = len(self.pixels)
        return np.reshape(self.points[:count], (-1, 2)).T, np.reshape(self.pixels, (-1, 2)).T

    def _click(self, event: Event) -> None:
        # The lock is held while the toolbar zooms or pans.
        if self.figure.canvas.widgetlock.locked() or not isinstance(event, MouseEvent):
            return
        waiting = len(self.points) > len(self.pixels)
        if event.button is MouseButton.RIGHT and self.points:
            (self.points if waiting else self.pixels).pop()
        elif event.button is MouseButton.LEFT and event.inaxes is self.on_mesh:
            nearest = np.hypot(*(self.mesh.p.T - [event.xdata, event.ydata]).T).argmin()
            self.points[len(self.pixels) :] = [self.mesh.p[:, nearest]]
        elif event.button is MouseButton.LEFT and event.inaxes is self.on_photo and waiting:
            self.pixels.append(np.array([event.xdata, event.ydata]))
        self._show()

    def _show(self) -> None:
        for mark, places in zip(self.marks, (self.points, self.pixels), strict=True):
            mark.set_data(*np.reshape(places, (-1, 2)).T)
        try:
            fit = fit_camera(*self.pairs(), *self.fitting)
            outline = self.mesh.p[:, self.mesh.facets[:, self.mesh.boundary_facets()]]
            self.outline.set_segments(list(fit.camera.to_pixels(outline).T))
            status = f"Misfit {fit.misfit:.1f} px. Close the window when the red outline fits."
        except InputError:
            self.outline.set_segments([])
            status = "Three or more pairs are needed, not all in a line."
        waiting = len(self.points) > len(self.pixels)
        step = "Click the same place in the photo." if waiting else "Click a node of the mesh."
        self.figure.suptitle(f"{step} Right-click undoes.\n{status}")
        self.figure.canvas.draw_idle()
