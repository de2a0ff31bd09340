"""Digital image correlation with convolution finite elements, for scikit-fem.

Names load on first use, so that importing the package does not start the compiler or VTK.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from . import forms, metrics, synthetic
    from .basis.convolution import ConvolutionBasis
    from .boundary import dirichlet, write_boundary
    from .comparison import Comparison, compare
    from .correlator import correlate
    from .errors import InputError
    from .field import Field
    from .gauges import extensometer, line_cut, strain_gauge
    from .identification import Identification, Misfit, identify
    from .imaging.calibration import CameraFit, fit_camera
    from .imaging.camera import Camera
    from .imaging.edges import refine_camera
    from .imaging.interpolation import ConvolutionInterpolation, SplineInterpolation
    from .io.grids import image_mesh, mask_mesh, rectangle_mesh
    from .io.images import read_image
    from .io.meshes import read_mesh
    from .io.tables import read_control_points
    from .results.folder import Results, load_results
    from .results.runner import run_series
    from .series import correlate_series
    from .threads import set_threads

_HOMES = {
    "basis.convolution": ["ConvolutionBasis"],
    "boundary": ["dirichlet", "write_boundary"],
    "comparison": ["Comparison", "compare"],
    "correlator": ["correlate"],
    "errors": ["InputError"],
    "field": ["Field"],
    "gauges": ["extensometer", "line_cut", "strain_gauge"],
    "identification": ["Identification", "Misfit", "identify"],
    "imaging.calibration": ["CameraFit", "fit_camera"],
    "imaging.camera": ["Camera"],
    "imaging.edges": ["refine_camera"],
    "imaging.interpolation": ["ConvolutionInterpolation", "SplineInterpolation"],
    "io.grids": ["image_mesh", "mask_mesh", "rectangle_mesh"],
    "io.images": ["read_image"],
    "io.meshes": ["read_mesh"],
    "io.tables": ["read_control_points"],
    "results.folder": ["Results", "load_results"],
    "results.runner": ["run_series"],
    "series": ["correlate_series"],
    "threads": ["set_threads"],
}

__all__ = [
    "Camera", "CameraFit", "Comparison", "ConvolutionBasis", "ConvolutionInterpolation", "Field",
    "Identification", "InputError", "Misfit", "Results", "SplineInterpolation", "compare",
    "correlate", "correlate_series", "dirichlet", "extensometer", "fit_camera", "forms", "identify",
    "image_mesh", "line_cut", "load_results", "mask_mesh", "metrics", "read_control_points",
    "read_image", "read_mesh", "rectangle_mesh", "refine_camera", "run_series", "set_threads",
    "strain_gauge", "synthetic", "write_boundary",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    return import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
