"""Running a decoder in a helper process, so that its crash costs one file and not the run.

Within :func:`isolating`, each call takes an idle helper or starts one. A helper imports only what
its calls need, and no decoder needs torch. It ends when its parent does. Outside that block, the
same calls run in this process.
"""

import atexit
import faulthandler
import os
import pickle
import signal
import struct
import subprocess
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from threading import Thread
from typing import IO, Any, TypeVar

Result = TypeVar("Result")

PATIENCE = 600  # The seconds that one result may take.
_PIPE_SIZE = 2**20
# glibc then keeps the memory of one picture for the next, which saves its page faults.
_WARM_HEAP = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import serve; serve()"
_ITEM, _END, _ERROR = range(3)
_blocks: list[None] = []
_idle: dict[int, list["_Helper"]] = {}  # By process, since a fork must not share its parent's.


class Crashed(Exception):
    """A helper ended during a call. The message says how."""


def _send(file: IO[bytes], value: object) -> None:
    """Arrays follow their pickle as they are, which saves a copy on each side."""
    buffers: list[pickle.PickleBuffer] = []
    parts = [memoryview(pickle.dumps(value, 5, buffer_callback=buffers.append))]
    parts += [buffer.raw() for buffer in buffers]
    file.write(struct.pack(f"{len(parts) + 1}Q", len(parts), *map(len, parts)))
    file.writelines(parts)
    file.flush()


def _receive(file: Any) -> Any:
    def take(count: int) -> bytearray:
        if file.readinto(part := bytearray(count)) < count:
            raise EOFError
        return part

    (count,) = struct.unpack("Q", take(8))
    first, *buffers = map(take, struct.unpack(f"{count}Q", take(8 * count)))
    return pickle.loads(first, buffers=buffers)


def _answers(requests: IO[bytes], log: IO[str]) -> Iterator[tuple[int, object]]:
    function, arguments = _receive(requests)
    try:
        faulthandler.dump_traceback_later(PATIENCE, exit=True, file=log)
        for item in function(*arguments):
            faulthandler.cancel_dump_traceback_later()  # The parent may take its time.
            yield _ITEM, item
            faulthandler.dump_traceback_later(PATIENCE, exit=True, file=log)
        last: tuple[int, object] = _END, None
    except Exception as error:
        last = _ERROR, error
    faulthandler.cancel_dump_traceback_later()
    yield last


def _end_with_parent(lifeline: int) -> None:
    """End when this pipe closes, which the parent holds open and never writes to."""
    if sys.platform == "linux":  # SIGIO also ends a decoder that hangs with the interpreter's lock.
        import fcntl

        signal.signal(signal.SIGIO, signal.SIG_DFL)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)

    def wait() -> None:
        os.read(lifeline, 1)
        os._exit(0)

    Thread(target=wait, daemon=True).start()


def serve() -> None:
    """Be a helper. Whatever a library prints goes to stderr, and not among the answers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        _end_with_parent(int(sys.argv[1]))
    with (
        suppress(EOFError, BrokenPipeError),
        open(os.dup(1), "wb") as answers,
        open(os.devnull, "w") as log,
    ):
        os.dup2(2, 1)
        while True:
            for answer in _answers(sys.stdin.buffer, log):
                _send(answers, answer)


class _Helper:
    def __init__(self) -> None:
        lifeline, self._lifeline = os.pipe()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, str(lifeline), *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_WARM_HEAP | os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent.
            pass_fds=[lifeline] if os.name == "posix" else [],
        )
        os.close(lifeline)
        pipes: Any = self._process.stdin, self._process.stdout
        self._requests, self._answers = pipes
        with suppress(ImportError, AttributeError, OSError):  # Only Linux has larger pipes.
            import fcntl

            for pipe in pipes:
                fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def answers(self, *request: object) -> Iterator[tuple[int, Any]]:
        try:
            _send(self._requests, request)
            while True:
                yield _receive(self._answers)
        except (EOFError, OSError) as error:
            code = self._process.wait()
            how = f"it stopped, or took more than {PATIENCE // 60} minutes"
            raise Crashed(signal.strsignal(-code) if code < 0 else how) from error

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        os.close(self._lifeline)
        for pipe in (self._requests, self._answers):
            with suppress(OSError):
                pipe.close()


def _pool() -> list[_Helper]:
    return _idle.setdefault(os.getpid(), [])


@atexit.register
def _close_helpers() -> None:
    while _pool():
        _pool().pop().close()


def _take_helper() -> _Helper:
    with suppress(IndexError):
        while not (helper := _pool().pop()).is_alive():
            helper.close()
        return helper
    return _Helper()


@contextmanager
def isolating() -> Iterator[None]:
    """For one command: use helpers. The first starts now, while the command imports torch."""
    _pool().append(_take_helper())
    _blocks.append(None)
    try:
        yield
    finally:
        _blocks.pop()


def isolated_items(
    function: Callable[..., Iterable[Result]], *arguments: object
) -> Generator[Result, None, None]:
    """The items of a module's generator function, which runs ahead by as much as a pipe holds."""
    if not _blocks:
        yield from function(*arguments)
        return
    helper, is_done = _take_helper(), False
    try:
        for kind, value in helper.answers(function, arguments):
            if is_done := kind != _ITEM:
                break
            yield value
    finally:
        (_pool().append if is_done else _Helper.close)(helper)
    if kind == _ERROR:
        raise value


def _once(function: Callable[..., Result], *arguments: object) -> Iterator[Result]:
    yield function(*arguments)


def isolated(function: Callable[..., Result], *arguments: object) -> Result:
    """The result of a module's function. It raises that function's errors, or :class:`Crashed`."""
    with closing(isolated_items(_once, function, *arguments)) as items:
        (result,) = items
    return result
