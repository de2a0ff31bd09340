"""`python -m skfem_cdic` is the `skfem-cdic` command."""

import sys

from .cli.main import main

if __name__ == "__main__":
    sys.exit(main())
