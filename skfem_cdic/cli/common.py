"""What several subcommands do alike."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import skfem
from tqdm import tqdm

from ..cameras.control_points import fit_camera
from ..cameras.edges import refine_camera
from ..cameras.plane import Camera
from ..io.tables import read_control_points
from ..measuring.results.folder import Results, load_results
from ..support.errors import InputError

_ROUGH = 1.0  # pixels of misfit from which control points count as rough


@contextmanager
def progress_bar(label: str, quiet: bool = False) -> Iterator[Callable[[float, int], None]]:
    """A function of the frames done and their total, which draws a bar from its first call."""
    bars: list[tqdm] = []
    layout = "{desc} {percentage:3.0f}%|{bar}| {n:.0f}/{total} frames [{elapsed}<{remaining}]"

    def show(done: float, total: int) -> None:
        if not bars:
            bars.append(
                tqdm(
                    total=total,
                    initial=done,
                    desc=label,
                    bar_format=layout,
                    disable=quiet,
                    miniters=0,
                )
            )
        bars[0].update(min(max(done, bars[0].n), total) - bars[0].n)

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()


def measured_results(path: str) -> Results:
    """A result folder with at least one frame in it."""
    results = load_results(path)
    if not len(results):
        raise InputError(f"{path} holds no measured frame. Its run.json says why; run again.")
    return results


def frame_name(results: Results, given: str | None) -> str:
    """The frame that a --frame flag means: a name, a file name, a number from 1, or the last."""
    if given is None or (given == "last" and given not in results.names):
        return results.names[-1]
    listed = [record["name"] for record in results.run["frames"]]
    if given not in listed and given.isdecimal() and 1 <= int(given) <= len(listed):
        return listed[int(given) - 1]
    stem = given.rpartition(".")[0]
    return stem if given not in listed and stem in listed else given


def place_mesh(
    arguments: Namespace, mesh: skfem.Mesh, image: np.ndarray, clicked: tuple | None = None
) -> Camera:
    """The camera that the flags describe. It prints how well that fits."""
    model, rough = arguments.camera_model, False
    if arguments.control_points or clicked:
        points, pixels = clicked or read_control_points(arguments.control_points)
        try:
            fit = fit_camera(points, pixels, model, arguments.mirrored)
        except InputError as error:
            raise InputError(f"{arguments.control_points or 'The clicks'}: {error}") from None
        camera, model, rough = fit.camera, fit.model, fit.misfit > _ROUGH
        print(
            f"Camera: {model}, {'' if fit.mirrored else 'not '}mirrored, from {len(fit.distances)} "
            f"control points; misfit {fit.misfit:.2f} px RMS, {fit.distances.max():.2f} px at most."
        )
    elif arguments.camera:
        camera = Camera.load(arguments.camera)
    elif arguments.pixel_size is not None:
        camera = Camera.from_pixel_size(arguments.pixel_size, image.shape[0])
    else:
        camera = Camera.identity()
    camera = Camera(camera.matrix, arguments.unit or camera.unit)
    if not (rough if arguments.refine_camera is None else arguments.refine_camera):
        return camera
    try:
        refined = refine_camera(camera, mesh, image, "similarity" if model == "auto" else model)
    except InputError:
        if arguments.refine_camera:
            raise
        return camera
    moved = np.hypot(*(refined.camera.to_pixels(mesh.p) - camera.to_pixels(mesh.p))).max()
    print(
        f"Refined on the specimen's edges: moved up to {moved:.1f} px; "
        f"misfit {refined.misfit:.2f} px RMS."
    )
    return refined.camera
