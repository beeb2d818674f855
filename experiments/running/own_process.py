"""Settings for the processes that are epiecon's own: the command line's, and the workers."""

import atexit
import gc
import os
from functools import cache


@cache
def make_lean() -> None:
    # The libraries' objects last, and searching them for cycles took a quarter of a short command.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin on busy cores
