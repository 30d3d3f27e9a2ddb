"""Ctrl-C ends the process promptly, even while a compiler or a solver that does not look for it has the main thread."""

import os
import signal
import socket
import sys
import threading
import time

INTERRUPTED = 130
_SECONDS_TO_UNWIND = 0.5


def exit_promptly_on_interrupt() -> None:
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    sys.unraisablehook = _report_unless_interrupt


def _watch(signals: socket.socket) -> None:
    while signal.SIGINT not in signals.recv(64):
        pass
    time.sleep(_SECONDS_TO_UNWIND)
    os._exit(INTERRUPTED)


def _report_unless_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """An interrupt that lands in a callback from the compiler cannot be raised, and would be printed."""
    if unraisable.exc_type is not KeyboardInterrupt:
        sys.__unraisablehook__(unraisable)
