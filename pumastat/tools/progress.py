"""When and how to show a progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pumastat.tools import arguments

_QUIET_SECONDS = 2.0

Advance = Callable[[int], object]


def shows_progress(progress: bool | None) -> bool:
    return _watched() if progress is None else arguments.flag("progress", progress)


@contextmanager
def progress_bar(
    progress: bool | None, label: str, unit: str, total: int | None
) -> Iterator[Advance]:
    """Yield a function that advances the bar. With `None`, only long, watched work gets one."""
    if not shows_progress(progress):
        yield lambda _: None
        return
    from tqdm import tqdm  # tqdm.auto warns in a notebook that lacks ipywidgets

    delay = 0 if progress else _QUIET_SECONDS
    with tqdm(desc=label, unit=f" {unit}", total=total, delay=delay) as bar:
        yield bar.update


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
