"""Settings for the processes that are epiecon's own: the command line's, and the workers."""

import atexit
import gc
import os
from functools import cache


@cache
def tune_process() -> None:
    """Cut the time that this process loses to garbage collection and to idle threads."""
    # Searching the libraries' long-lived objects for cycles can take a quarter of a short command.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on busy cores
