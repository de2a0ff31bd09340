"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, quiet: bool = False) -> Iterator[Callable[[float, int], None]]:
    """A function of the frames done and their total, which draws a bar from its first call."""
    from tqdm import tqdm

    bars: list[tqdm] = []
    layout = "{desc} {percentage:3.0f}%|{bar}| {n:.0f}/{total} frames [{elapsed}<{remaining}]"

    def show(done: float, total: int) -> None:
        if not bars:
            look = {"desc": label, "bar_format": layout, "disable": quiet}
            bars.append(tqdm(total=total, initial=done, miniters=0, **look))
        bars[0].update(min(max(done, bars[0].n), total) - bars[0].n)

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()
