"""Sharing work among threads: the parts of one compiled loop, or a list of whole files.

The compiled loops release the interpreter's lock. torch's OpenMP threads spin for milliseconds
after each operator, and would take the cores from any threads of ours. So the loops run on those
same threads where that is possible, and otherwise on Python's. numba's own threading would abort a
forked process, or fail when two threads use it.
"""

import ctypes
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import count
from pathlib import Path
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


def in_order(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    workers: int,
    *,
    on_end: Callable[[], None] = lambda: None,
) -> Generator[Result, None, None]:
    """Each item's result in order, each made on one core. Closing this drops the waiting items.

    ``on_end`` is called before the items in hand are waited for, and may tell them to stop.
    """
    threads = torch.get_num_threads()
    pool = ThreadPoolExecutor(workers, initializer=torch.set_num_threads, initargs=(1,))
    started: deque[Future[Result]] = deque()
    try:
        for item in items:
            started.append(pool.submit(work, item))
            if len(started) > 2 * workers:
                yield started.popleft().result()
        yield from (future.result() for future in started)
    finally:
        on_end()
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(threads)
