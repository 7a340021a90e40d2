"""Reports of how far long work has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the steps done and the steps in all."""


def silent(stage: str, done: int, total: int) -> None:
    """The progress report that shows nothing."""


def progress_text(stage: str, done: int, total: int) -> str:
    return f"{stage}: step {done}" + (f" of {total}" if total else "")


class ProgressBar:
    """Shows a bar on standard error once the work has taken a few seconds."""

    def __init__(self, delay: float = 2.0) -> None:
        self._due = time.monotonic() + delay
        self._bar: Any = None
        self._stage = ""

    def __call__(self, stage: str, done: int, total: int) -> None:
        if time.monotonic() < self._due:
            return
        if not sys.stderr.isatty():  # a log gets a plain line now and then
            self._due = time.monotonic() + 5
            print(progress_text(stage, done, total), file=sys.stderr)
            return
        if stage != self._stage or done < self._bar.n:
            from tqdm import tqdm

            self.close()
            self._stage = stage
            self._bar = tqdm(desc=stage, total=total, initial=done, leave=False)
        self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def reporting() -> Iterator[Progress]:
    """A bar for the work within the block."""
    bar = ProgressBar()
    try:
        yield bar
    finally:
        bar.close()
