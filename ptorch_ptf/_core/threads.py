"""Sharing work among threads: the parts of one compiled loop, or a list of whole files.

The compiled loops release the interpreter's lock. torch's OpenMP threads spin for milliseconds
after each operator, and would take the cores from any threads of ours. So the loops run on those
same threads where that is possible, and otherwise on Python's. numba's own threading would abort a
forked process, or fail when two threads use it.
"""

import ctypes
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import count, islice
from pathlib import Path
from queue import SimpleQueue
from threading import Event
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_IMPORTED_BY = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # Among the flags of a process on Linux.
_parallel = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
if _parallel is not None:
    _parallel.argtypes = _Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint
    _parallel.restype = None


@cache
def _is_own_process(pid: int) -> bool:
    """Whether this process is known to be no fork. It may have been forked before our import."""
    try:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        return pid == _IMPORTED_BY and not int(fields[6]) & _FORKED_WITHOUT_EXEC
    except (OSError, IndexError, ValueError):
        return False


def _on_each_thread(work: Callable[[], None], threads: int) -> None:
    # A forked child inherits OpenMP's list of threads, but none of the threads.
    if _parallel is not None and _is_own_process(os.getpid()):
        _parallel(_Callback(lambda _: work()), None, threads, 0)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        for _ in range(threads - 1):
            pool.submit(work)
        work()


def share(task: Callable[[int, int], None], tasks: int, threads: int) -> None:
    """Call ``task(index, thread)`` for each index below ``tasks``, on at most so many threads."""
    indices, numbers, threads = iter(range(tasks)), count(), min(threads, tasks)
    errors: list[BaseException] = []

    def work() -> None:
        try:
            thread = next(numbers)
            for index in indices if thread < threads else ():
                task(index, thread)
        except BaseException as error:  # It cannot pass through OpenMP, so it is raised below.
            errors.append(error)

    if threads > 1:
        _on_each_thread(work, torch.get_num_threads())  # A smaller team would end torch's threads.
    else:
        work()
    if errors:
        raise errors[0]


def in_parallel(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The function of each item. The items are started in order, so put the longest first."""
    results: dict[int, Result] = {}

    def task(index: int, _: int) -> None:
        results[index] = function(items[index])

    share(task, len(items), torch.get_num_threads())
    return [results[index] for index in range(len(items))]


@contextmanager
def using_threads(threads: int) -> Iterator[None]:
    """Let this thread's torch operators and compiled loops use so many threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that each use one core. Leaving the block drops the work that has not started."""
    pool = ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))
    with using_threads(torch.get_num_threads()):  # The workers also change the process's default.
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def in_order(
    work: Callable[[Item], Result], items: Iterable[Item], workers: int, *, ahead: int = 2
) -> Generator[Result, None, None]:
    """Each item's result in order, each made on one core. A worker is so many items ``ahead``."""
    started: deque[Future[Result]] = deque()
    with _pool(workers) as pool:
        for item in items:
            started.append(pool.submit(work, item))
            if len(started) > ahead * workers:
                yield started.popleft().result()
        yield from (future.result() for future in started)


def interleaved(
    work: Callable[[Item], Iterable[Result]], items: Iterable[Item], workers: int
) -> Generator[Result, None, None]:
    """The events of each item's work as they happen. Closing this stops each at its next event."""
    events: SimpleQueue[Result | Future[None]] = SimpleQueue()
    waiting, running, stopped = iter(items), 0, Event()

    def run(item: Item) -> None:
        for event in work(item):
            if stopped.is_set():
                return
            events.put(event)

    with _pool(workers) as pool, ExitStack() as last:
        last.callback(stopped.set)
        while True:
            for item in islice(waiting, 2 * workers - running):
                pool.submit(run, item).add_done_callback(events.put)
                running += 1
            if not running:
                return
            if isinstance(event := events.get(), Future):
                event.result()  # This raises the work's error, if it had one.
                running -= 1
            else:
                yield event
