"""`skfem-cdic camera`."""

from argparse import Namespace
from pathlib import Path

from matplotlib.figure import Figure

from ..figures.maps import draw_overlay, save_figure
from ..figures.picking import Picker, window
from ..io.images.reading import read_image
from ..io.meshes.reading import read_mesh
from ..support.errors import InputError
from .common import place_mesh


def main(arguments: Namespace) -> int:
    """Write a camera, and its overlay."""
    output = Path(arguments.output)
    picture = output.with_name(f"{output.stem}-overlay.png")
    if output.exists() and not arguments.overwrite:
        raise InputError(f"{output} exists. Choose another name, or add --overwrite.")
    image, mesh, clicked = read_image(arguments.reference), read_mesh(arguments.mesh), None
    if arguments.click:
        from matplotlib import pyplot

        picker = Picker(
            window(), image, mesh, model=arguments.camera_model, mirrored=arguments.mirrored
        )
        pyplot.show()
        clicked = picker.pairs()
    camera = place_mesh(arguments, mesh, image, clicked)
    camera.save(output)
    figure = Figure((10, 10), layout="constrained")
    draw_overlay(figure.subplots(), image, mesh, camera)
    save_figure(figure, picture, dpi=150)
    print(f"Wrote {output}. Before a long run, check {picture}.")
    return 0
