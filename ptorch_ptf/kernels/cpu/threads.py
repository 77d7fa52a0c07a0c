"""Threads for the compiled loops, which release the interpreter's lock.

torch's OpenMP threads spin for milliseconds after each operator, and would take the cores from any
threads of ours. So the loops run on those same threads where that is possible, and otherwise on
Python's. numba's own threading would abort a forked process, or fail when two threads use it.
"""

import ctypes
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import torch

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_IMPORTED_BY = os.getpid()
_parallel = getattr(ctypes.CDLL(torch._C.__file__), "GOMP_parallel", None)
if _parallel is not None:
    _parallel.argtypes = _Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint
    _parallel.restype = None


def _on_each_thread(work: Callable[[], None], threads: int) -> None:
    # A forked child inherits OpenMP's list of threads, but none of the threads.
    if _parallel is not None and os.getpid() == _IMPORTED_BY:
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
