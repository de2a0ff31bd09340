"""The decorator for hot loops: compiled once, cached on disk, and free of the GIL."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

logger = logging.getLogger(__name__)

# Sums may be reordered, so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function` on first use. Numba's cache only watches the function's own file."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code in the same file calls. It may not allocate.

    That spares it reference counting, whose atomic steps would make threads queue for arrays
    that they share.
    """
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


class _Announcer(event.Listener):
    """Explains the pause the first time that one of our loops misses the cache."""

    said = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__
        if not self.said and module.startswith(__package__):
            self.said = True
            logger.info("Compiling for this machine. This takes some seconds, once.")

    def on_end(self, happening: Any) -> None:
        """Numba requires this half of the pair."""


event.register("numba:compile", _Announcer())
