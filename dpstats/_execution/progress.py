"""Progress bars on standard error. They count tasks, and never show anything computed from data."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]


@contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Advance]:
    """A function to call with each number of newly finished tasks. Quick work shows no bar."""
    if not shown:
        yield lambda finished: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc=label, total=total, unit="task", leave=False, delay=0.3) as bar:
        yield bar.update
