"""Ending a command soon after Ctrl-C, whatever its threads are doing.

Python raises KeyboardInterrupt only in the main thread, between two bytecodes. So a long call to
an encoder or a compiler delays it, a compiler's callback may swallow it, and the other threads are
still waited for. A watchdog gives the command a moment to end in order, and then ends the process.
"""

import os
import shutil
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

INTERRUPTED = 128 + signal.SIGINT
"""The exit code after Ctrl-C, as shells have it."""
_GRACE = 1.0  # In seconds.
_SHOW_CURSOR = b"\x1b[?25h"  # A progress bar may have hidden it.
_temporary: set[Path] = set()


def _remove(path: Path) -> None:
    with suppress(OSError):
        (shutil.rmtree if path.is_dir() else os.unlink)(path)


@contextmanager
def removing(path: Path) -> Iterator[Path]:
    """Remove a temporary file or folder when the block ends, or when the watchdog ends it."""
    _temporary.add(path)
    try:
        yield path
    finally:
        _remove(path)
        _temporary.discard(path)


def _watch(signals: socket.socket) -> None:
    with signals:
        if bytes([signal.SIGINT]) not in iter(lambda: signals.recv(1), b""):
            return
    time.sleep(_GRACE)
    for path in _temporary.copy():
        _remove(path)
    with suppress(OSError):
        os.write(2, _SHOW_CURSOR if os.isatty(2) else b"")
    os._exit(INTERRUPTED)


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """For a process that runs one command. It does nothing where Ctrl-C has another meaning."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    reader, writer = socket.socketpair()
    with writer:
        writer.setblocking(False)
        before = signal.set_wakeup_fd(writer.fileno())
        threading.Thread(target=_watch, args=(reader,), daemon=True).start()
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)
