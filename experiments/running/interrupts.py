"""Ctrl-C that always ends in one `KeyboardInterrupt`, whichever library is running.

Python raises `KeyboardInterrupt` wherever the program happens to be. Compiled libraries do not
expect it there: CasADi, numba and pandas may print it, drop it, or turn it into another error.
"""

from __future__ import annotations

import _thread
import io
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

REPEAT_SECONDS = 0.25
MAX_WAITS = 40
"""How many repeated interrupts wait for a clean-up. A longer clean-up is assumed to hang."""


class _Handler:
    """Handles SIGINT. It raises the interrupt again and again, until the work has ended."""

    def __init__(self) -> None:
        self.was_pressed = self.is_postponed = False
        self.has_ended = threading.Event()
        self.repeater = threading.Thread(target=self._repeat, daemon=True)
        self._waits = 0

    def __call__(self, *_: object) -> None:
        is_first = not self.was_pressed
        self.was_pressed = True
        if self.has_ended.is_set():
            return
        if is_first:
            sys.stderr = io.StringIO()  # whatever a library says from now on is about the interrupt
            self.repeater.start()
        elif sys.exception() is not None and self._waits < MAX_WAITS:
            self._waits += 1  # finished work is being stored, or the workers are being stopped
            return
        if not self.is_postponed:
            raise KeyboardInterrupt

    def _repeat(self) -> None:
        while not self.has_ended.wait(REPEAT_SECONDS):
            _thread.interrupt_main()


@contextmanager
def interruptible() -> Iterator[None]:
    """After Ctrl-C, the block ends with `KeyboardInterrupt`, and prints nothing more to stderr.

    Blocks may be nested. A program that has its own handler for SIGINT keeps it.
    """
    with _installed():
        try:
            yield
        except (Exception, SystemExit):
            stop_if_interrupted()
            raise
        stop_if_interrupted()


def stop_if_interrupted() -> None:
    """Raise `KeyboardInterrupt` if Ctrl-C was pressed.

    Call this before keeping a result, which may be wrong if a library dropped the interrupt.
    """
    if (handler := _current()) and handler.was_pressed:
        raise KeyboardInterrupt from None


@contextmanager
def starting_workers() -> Iterator[None]:
    """Ctrl-C waits until the block ends, and never reaches the processes that start in it.

    A terminal sends it to all of a command's processes, and each worker would print a traceback.
    Their parent stops them instead.
    """
    if handler := _current():
        handler.is_postponed = True
    try:
        with _blocked():
            yield
    finally:
        if handler:
            handler.is_postponed = False


def ignore_in_worker() -> None:
    """Ignore Ctrl-C. Windows cannot block signals, so its workers are exposed until this call."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _blocked() -> Iterator[None]:
    """Block SIGINT. Processes that start meanwhile inherit the block."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as joblib_resource_tracker

    # The first worker would start these two processes, and starting one unblocks SIGINT.
    resource_tracker.ensure_running()
    joblib_resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _installed() -> Iterator[None]:
    """Install `_Handler`, unless this is not the main thread or SIGINT already has a handler."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    handler, stderr = _Handler(), sys.stderr
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        handler.has_ended.set()
        if handler.repeater.is_alive():
            handler.repeater.join()
        if handler.was_pressed:
            sys.stderr = stderr
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _current() -> _Handler | None:
    handler = signal.getsignal(signal.SIGINT)
    is_main = threading.current_thread() is threading.main_thread()
    return handler if is_main and isinstance(handler, _Handler) else None
