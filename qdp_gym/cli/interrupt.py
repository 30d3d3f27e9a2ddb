"""Making Ctrl-C end the process promptly.

Python handles a signal only between bytecodes of the main thread, which a compiler or a native solver can hold for a
long time. So a second thread watches for the signal, and ends the process if it has not ended by itself.
"""

import os
import signal
import socket
import sys
import threading
import time

from qdp_gym._support.time_limits import INTERRUPT_CAUGHT
from qdp_gym.cli.output import INTERRUPTED

_GRACE_SECONDS = 0.5  # how long the main thread is given to handle Ctrl-C by itself


def exit_promptly_on_interrupt() -> None:
    """Start the thread that watches for Ctrl-C."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    sys.unraisablehook = _on_unraisable


def _watch(signals: socket.socket) -> None:
    """End the process after Ctrl-C. A solve that caught it may report its best policy so far, until a second one."""
    for is_first in (True, False):
        while signal.SIGINT not in signals.recv(64):
            pass
        time.sleep(_GRACE_SECONDS)
        if not (is_first and INTERRUPT_CAUGHT.is_set()):
            os._exit(INTERRUPTED)


def _on_unraisable(unraisable: "sys.UnraisableHookArgs") -> None:
    """An interrupt that lands in a callback from the compiler cannot be raised, and leaves the compiler broken."""
    if unraisable.exc_type is KeyboardInterrupt:
        os._exit(INTERRUPTED)
    sys.__unraisablehook__(unraisable)
