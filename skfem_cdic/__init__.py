"""Digital image correlation with convolution finite elements, for scikit-fem.

The public names are listed in `__init__.pyi`. They load on first use, so that importing the
package does not start the compiler or VTK.
"""

import lazy_loader

from .support.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
