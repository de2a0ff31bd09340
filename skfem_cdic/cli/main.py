"""The entry point. It loads a subcommand's code only once its arguments have parsed."""

import logging
import sys
from collections.abc import Sequence
from importlib import import_module

from ..support.errors import InputError
from .arguments import parser


class _Messages(logging.Handler):
    """Prints the library's log above any progress bar, each message once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        if (message := record.getMessage()) not in self.said:
            self.said.add(message)
            tqdm.write(
                f"{'warning' if record.levelno > logging.INFO else 'note'}: {message}", sys.stderr
            )


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, 1 if a frame failed, 2 for bad input, or 130 after Ctrl-C."""
    arguments = parser().parse_args(argv)
    logger, handler = logging.getLogger("skfem_cdic"), _Messages()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    for library in ("tifffile", "skfem"):  # what they complain of, we report better
        logging.getLogger(library).setLevel(logging.CRITICAL)
    if hasattr(sys.stdout, "reconfigure"):  # a name may not fit the console's code page
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return import_module(f".{arguments.command}", __package__).main(arguments)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("error: out of memory. Use larger elements, or a smaller region.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "\nStopped. What was written is whole, and the same command resumes.", file=sys.stderr
        )
        return 130
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
