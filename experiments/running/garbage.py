"""Python's collector, in the processes that are epiecon's own."""

import atexit
import gc


def collect_rarely() -> None:
    """The libraries make some 300,000 objects that last. Looking through them for cycles, again
    and again and at the exit, took a quarter of a short command's time."""
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
