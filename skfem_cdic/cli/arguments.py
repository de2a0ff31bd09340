"""Every flag and its help. Nothing heavy is imported, so that --help is instant."""

import argparse
from typing import Any

from ..support.version import __version__

_RUN = """examples:
  skfem-cdic run ref.tif loaded.tif -o out
  skfem-cdic run ref.tif "frame*.tif" --mesh plate.inp --camera camera.json -o out
  skfem-cdic run photos/ --roi 100 50 900 450 --pixel-size 0.05 --unit mm -o out

Open DIR/series.pvd in ParaView, and look at DIR/overview.png. The same command
resumes an interrupted run. Exit status: 0 all frames measured, 1 some frame
failed, 2 bad input."""

_MEASURES = ("small", "green-lagrange", "hencky")


def length_or_auto(text: str) -> float | str:
    """The type of --smoothing."""
    return text if text == "auto" else float(text)


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command."""
    top = argparse.ArgumentParser(
        prog="skfem-cdic",
        description="Measure displacement and strain from photos, on your own FE mesh.",
        epilog="Start with `skfem-cdic demo`. Each command has its own --help.",
    )
    top.add_argument("--version", action="version", version=f"skfem-cdic {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add, summary, epilog in (
        ("demo", _demo, "measure a synthetic plate with a hole; needs no files", None),
        ("run", _run, "measure a pair or a series of photos", _RUN),
        ("camera", _camera, "place a mesh on its photo, and check the overlay", None),
        ("compare", _compare, "compare results with a simulation", None),
        ("boundary", _boundary, "write measured boundary conditions for Abaqus or CalculiX", None),
        (
            "export",
            _export,
            "write nodal results, a line cut, an extensometer or a strain gauge",
            None,
        ),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            description=summary[0].upper() + summary[1:] + ".",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation would break when a later release adds a flag
        )
        add(command)
    return top


def _numbers(group: Any, flag: str, names: str, help: str) -> None:
    group.add_argument(
        flag, type=float, nargs=len(names.split()), metavar=tuple(names.split()), help=help
    )


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o", "--output", default="cdic-demo", metavar="DIR", help="default: cdic-demo"
    )


def _placement(command: argparse.ArgumentParser) -> Any:
    group = command.add_argument_group("placing the mesh on the photo (by default it is in pixels)")
    one = group.add_mutually_exclusive_group()
    one.add_argument(
        "--camera",
        metavar="FILE",
        help='JSON {"matrix": 3 x 3}, from (x, y, 1) to (column, row, 1)',
    )
    one.add_argument(
        "--control-points", metavar="FILE", help="CSV with the columns x, y, column, row"
    )
    one.add_argument(
        "--pixel-size",
        type=float,
        metavar="LENGTH",
        help="give results in this unit, y up, from the bottom left pixel",
    )
    group.add_argument(
        "--unit", metavar="NAME", help="the length unit's name for labels, such as mm"
    )
    group.add_argument(
        "--camera-model",
        choices=("auto", "similarity", "affine", "homography"),
        default="auto",
        help="what to fit to control points (default: the simplest that fits)",
    )
    group.add_argument(
        "--mirrored",
        action=argparse.BooleanOptionalAction,
        help="whether y is up when x points right in the photo (default: found from the points)",
    )
    group.add_argument(
        "--refine-camera",
        action=argparse.BooleanOptionalAction,
        help="move the mesh onto the specimen's visible edges "
        "(default: if control points misfit by over 1 px)",
    )
    return one


def _run(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "reference",
        metavar="REFERENCE",
        help="the undeformed photo; given alone, a folder, stack or video that starts with it",
    )
    add(
        "deformed",
        nargs="*",
        metavar="DEFORMED",
        help="photos, patterns, folders, multi-page TIFFs or videos",
    )
    add("-o", "--output", required=True, metavar="DIR", help="the result folder")

    group = command.add_argument_group("where to measure (by default the whole image)")
    one = group.add_mutually_exclusive_group()
    one.add_argument(
        "--mesh", metavar="FILE", help="your mesh: .inp, .msh, .bdf, .vtu, .xdmf and others"
    )
    _numbers(one, "--roi", "X0 Y0 X1 Y1", "mesh this rectangle of columns and rows")
    one.add_argument("--mask", metavar="FILE", help="mesh the white part of this image")
    add = group.add_argument
    add(
        "--element-size",
        type=float,
        metavar="PX",
        help="of a mesh made here (default: from the speckle)",
    )
    add("--pixel-mask", metavar="FILE", help="ignore the pixels that are black in this image")
    _placement(command)

    add = command.add_argument_group("method").add_argument
    add(
        "--smoothing",
        type=length_or_auto,
        metavar="PX",
        help="remove wavelengths below this, or auto (default: off)",
    )
    add(
        "--smoothing-order",
        type=int,
        default=4,
        metavar="N",
        help="2 to 6; higher is sharper (default: 4)",
    )
    add("-p", type=int, default=2, help="C-FE polynomial order (default: 2)")
    add("-s", type=int, default=2, help="C-FE patch size, in rings of elements (default: 2)")
    add("-a", type=float, default=8, help="C-FE dilation, in half elements (default: 8)")
    add("--adaptive", action="store_true", help="choose p, s and a per element from the residual")
    add(
        "--basis",
        choices=("cfe", "linear", "quadratic"),
        default="cfe",
        help="linear is Q4 or T3, quadratic Q8 or T6 (default: cfe)",
    )
    add(
        "--lighting",
        choices=("local", "global", "none"),
        default="local",
        help="correction of brightness and contrast (default: local)",
    )
    add(
        "--weighting",
        choices=("equal", "noise"),
        default="equal",
        help="of pixels (default: equal)",
    )
    add(
        "--single-step", action="store_true", help="one linear solve, for motion well below a pixel"
    )
    add(
        "--tolerance",
        type=float,
        default=1e-3,
        metavar="PX",
        help="RMS step at which to stop (default: 0.001)",
    )
    add("--max-iterations", type=int, default=50, metavar="N", help="default: 50")
    add(
        "--min-quality",
        type=float,
        default=0.7,
        metavar="Q",
        help="least correlation of a measured element (default: 0.7)",
    )
    _numbers(
        command._action_groups[-1],
        "--guess",
        "UX UY",
        "a first displacement in mesh units; rarely needed",
    )

    group = command.add_argument_group("grey-level interpolation")
    add = group.add_argument
    add("--interpolation", choices=("spline", "cfe"), default="spline", help="default: spline")
    add("--spline-order", type=int, metavar="N", help="2 to 5 (default: 5)")
    _numbers(group, "--grey-psa", "P S A", "for cfe (default: 2 2 8)")
    add("--modes", type=int, metavar="N", help="separate the variables, and keep this many modes")
    add(
        "--mode-tolerance",
        type=float,
        metavar="ERROR",
        help="or as many as leave this relative error",
    )

    group = command.add_argument_group("series")
    one = group.add_mutually_exclusive_group()
    one.add_argument(
        "--times", nargs="+", metavar="T", help="each frame's time, or a CSV file of them"
    )
    one.add_argument(
        "--time-step", type=float, metavar="DT", help="the time between frames (default: 1)"
    )
    group.add_argument("--fixed-reference", action="store_true", help="never update the reference")
    one = group.add_mutually_exclusive_group()
    one.add_argument(
        "--workers", type=int, metavar="N", help="share the frames between N processes"
    )
    one.add_argument("--scheduler", metavar="ADDRESS", help="share them on a Dask cluster")
    group.add_argument("--threads", type=int, metavar="N", help="default: every core")

    group = command.add_argument_group("output")
    _contents(group)
    one = group.add_mutually_exclusive_group()
    one.add_argument(
        "--noise",
        type=float,
        metavar="GREY",
        help="image noise for the uncertainty (default: from the residual)",
    )
    one.add_argument(
        "--stills", nargs="+", metavar="FILE", help="or photos at rest to measure it in"
    )
    group.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
    group.add_argument("-q", "--quiet", action="store_true", help="no progress bar")


def _contents(group: Any) -> None:
    add = group.add_argument
    add("--strain", choices=_MEASURES, default="small", help="default: small")
    add(
        "--subdivide",
        type=int,
        default=0,
        metavar="N",
        help="write the field inside the elements, each cut N by N",
    )
    add(
        "--uncertainty",
        action="store_true",
        help="add standard deviations of displacement and strain",
    )


def _camera(command: argparse.ArgumentParser) -> None:
    command.add_argument("reference", metavar="REFERENCE", help="the undeformed photo")
    command.add_argument("--mesh", required=True, metavar="FILE", help="your mesh")
    command.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="the camera, .json; a picture of the overlay goes beside it",
    )
    _placement(command).add_argument(
        "--click", action="store_true", help="click the control points in a window"
    )
    command.add_argument("--overwrite", action="store_true", help="replace FILE")


def _from_results(command: argparse.ArgumentParser, frame: str) -> None:
    command.add_argument("results", metavar="DIR", help="a result folder")
    command.add_argument(
        "--frame", metavar="NAME", help=f"a frame's name, or its number from 1{frame}"
    )


def _compare(command: argparse.ArgumentParser) -> None:
    _from_results(command, " (default: every frame with a step)")
    add = command.add_argument
    add(
        "simulation",
        metavar="SIMULATION",
        help=".vtu, .pvd, .xdmf, Exodus, CalculiX .frd or .dat, or a CSV of label, ux, uy",
    )
    add(
        "-o",
        "--output",
        metavar="DIR",
        help="for report.html and the VTU files (default: DIR/comparison)",
    )
    add("--step", type=int, metavar="N", help="use this step alone, counted from 0")
    add(
        "--match",
        choices=("auto", "order", "time"),
        default="auto",
        help="how steps go with frames (default: auto)",
    )
    add("--array", metavar="NAME", help="the displacement's name, if it is unusual")
    add("--remove-rigid", action="store_true", help="ignore rigid motion between the two")
    _numbers(
        command,
        "--line",
        "X0 Y0 X1 Y1",
        "the report's line cut (default: along x, through the middle)",
    )


def _boundary(command: argparse.ArgumentParser) -> None:
    _from_results(command, ", or all for one step each (default: the last)")
    add = command.add_argument
    add("--nodes", nargs="+", default=[], metavar="SET", help="node sets of the mesh file")
    add(
        "--where",
        nargs="+",
        default=[],
        metavar="PLACE",
        help='boundary nodes by position: x=min, y=12.5, "x<3,y>0", or all',
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="a *BOUNDARY block, or a table if it ends in .csv",
    )


def _export(command: argparse.ArgumentParser) -> None:
    _from_results(command, " (default: the last; gauges read all)")
    command.add_argument(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".csv; nodal results also .vtu, .vtk, .xdmf, .msh, .med, .dat",
    )
    one = command.add_mutually_exclusive_group()
    _numbers(one, "--line", "X0 Y0 X1 Y1", "values along a line")
    _numbers(one, "--extensometer", "X0 Y0 X1 Y1", "the strain between two points")
    _numbers(one, "--gauge", "X Y LENGTH WIDTH DEGREES", "the mean strain along a rectangle")
    _contents(command)
