"""Ctrl-C ends the process promptly, even while a compiler or a solver that does not look for it has the main thread."""

import os
import signal
import socket
import sys
import threading
import time

from qdp_gym._support.time_limits import INTERRUPT_CAUGHT

INTERRUPTED = 130
_SECONDS_TO_UNWIND = 0.5


def exit_promptly_on_interrupt() -> None:
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    sys.unraisablehook = _on_unraisable


def _watch(signals: socket.socket) -> None:
    """A solve that keeps its best policy so far is given time to report it, until the next Ctrl-C."""
    for is_first in (True, False):
        while signal.SIGINT not in signals.recv(64):
            pass
        time.sleep(_SECONDS_TO_UNWIND)
        if not (is_first and INTERRUPT_CAUGHT.is_set()):
            os._exit(INTERRUPTED)


def _on_unraisable(unraisable: "sys.UnraisableHookArgs") -> None:
    """An interrupt that lands in a callback from the compiler cannot be raised, and leaves the compiler broken."""
    if unraisable.exc_type is KeyboardInterrupt:
        os._exit(INTERRUPTED)
    sys.__unraisablehook__(unraisable)
