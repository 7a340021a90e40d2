"""Work that must not block a control loop."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")

RIGHT_OF_WAY = threading.RLock()
"""A control loop holds this during each step."""


def in_background(work: Callable[[], T]) -> Future[T]:
    """Run on a daemon thread, so that Ctrl-C never waits for it as it would for a pool's."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def give_way() -> None:
    """Wait for any step of the control loop to end. Call it in each round of a long Python loop.

    NumPy lets go of the GIL hundreds of times in a step. Beside a thread that does not, the step
    has to wait to get it back each time, and takes ten times as long.
    """
    with RIGHT_OF_WAY:
        pass
