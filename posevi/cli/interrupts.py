"""Ending a command on Ctrl-C without a traceback, also in the middle of an import."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = 130


@contextmanager
def exiting_on_ctrl_c() -> Iterator[None]:
    """Exit at once on Ctrl-C. This suits the start-up, when there is nothing to clean up."""
    with _on_ctrl_c(lambda *_: os._exit(INTERRUPTED)):
        yield


@contextmanager
def unmasked_ctrl_c() -> Iterator[None]:
    """Report any error that follows Ctrl-C as a KeyboardInterrupt.

    Extension modules turn the interrupt into an ImportError or the like if it comes as they load.
    """
    pressed = False

    def interrupt(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    try:
        with _on_ctrl_c(interrupt):
            yield
    except Exception as error:
        if pressed:
            raise KeyboardInterrupt from error
        raise


@contextmanager
def _on_ctrl_c(handler: Callable[..., None]) -> Iterator[None]:
    """Handle Ctrl-C, unless it is ignored or the calling program has a handler of its own."""
    is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (is_default and threading.current_thread() is threading.main_thread()):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
