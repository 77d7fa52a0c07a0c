"""The choice between the plain model and a fused kernel, and each kernel's check on first use."""

import os
import threading
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from importlib import import_module
from typing import Any

import torch

from ptorch_ptf._core.options import check_choice

Kernel = Any
"""``launch``, ``Staged`` or ``resampling``, from ``launch.py`` in ``cpu/`` or ``gpu/``."""

BACKENDS = ("auto", "plain", "numba", "triton")
_PACKAGES = {"numba": "cpu", "triton": "gpu"}
_NATIVE = {"cpu": "numba", "cuda": "triton"}
_TRIES = 3  # An error of unknown cause may pass, but each try may take seconds.
_LASTING = (ArithmeticError, ImportError, NotImplementedError)
_Key = tuple[str, torch.device, int, str]  # The back end, the device, the EOTF and the kernel.

_chosen = os.environ.get("PTF_BACKEND", "auto")
check_choice("PTF_BACKEND", _chosen, BACKENDS)
_verdicts: dict[_Key, Kernel | Exception] = {}
_failures: Counter[_Key] = Counter()
_warned: set[tuple[str, torch.device]] = set()
_lock = threading.RLock()

if hasattr(os, "register_at_fork"):  # A child must not inherit a check that is half done.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def use_backend(name: str) -> AbstractContextManager[object]:
    """Choose how the default model runs in this process: from now on, or for a ``with`` block.

    The environment variable ``PTF_BACKEND`` sets the first choice.

    Args:
        name: ``auto`` takes the device's fused kernel, and warns and falls back to ``plain`` if
            that fails its check. ``plain`` is ordinary torch operators. ``numba`` for a CPU and
            ``triton`` for a GPU raise an error where ``auto`` would fall back.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> test, reference = torch.rand(2, 3, 32, 32)
        >>> with ptf.use_backend("plain"):
        ...     plain = ptf.distortion(test, reference)
        >>> torch.allclose(plain, ptf.distortion(test, reference), rtol=1e-4)
        True
    """
    global _chosen
    check_choice("backend", name, BACKENDS)
    block = ExitStack()
    block.callback(use_backend, _chosen)
    _chosen = name
    return block


def backend_for(device: torch.device) -> str:
    """The back end to try on a device."""
    return _NATIVE.get(device.type, "plain") if _chosen == "auto" else _chosen


class _NotNow(RuntimeError):
    """A kernel cannot be checked at this moment."""


def _built(key: _Key, check: Callable[[Kernel], None]) -> Kernel:
    backend, device, _, name = key
    is_interpreted = backend == "triton" and os.environ.get("TRITON_INTERPRET") == "1"
    if backend != _NATIVE.get(device.type) and not is_interpreted:
        raise NotImplementedError("it does not run on that kind of device")
    if device.type == "cuda" and torch.cuda.is_current_stream_capturing():
        raise _NotNow("its first call came while a CUDA graph was captured. Call it once before")
    kernel = getattr(import_module(f"ptorch_ptf.kernels.{_PACKAGES[backend]}.launch"), name)
    check(kernel)
    return kernel


def _verdict(key: _Key, check: Callable[[Kernel], None]) -> Kernel | Exception:
    """The kernel or its error. An error that may pass is not kept, so the next call tries again."""
    if key in _verdicts:
        return _verdicts[key]
    try:
        _verdicts[key] = _built(key, check)
    except (_NotNow, MemoryError, torch.OutOfMemoryError) as error:
        return error
    except Exception as error:  # Compilers and drivers fail with errors of many types.
        _failures[key] += 1
        if isinstance(error, _LASTING) or _failures[key] >= _TRIES:
            _verdicts[key] = error
        return error
    return _verdicts[key]


def checked_kernel(
    device: torch.device, eotf: int, check: Callable[[Kernel], None], name: str = "launch"
) -> Kernel | None:
    """The chosen kernel for a device, or None for the plain model.

    ``check`` is called once for each device and EOTF, and raises an error if the kernel is wrong.
    """
    backend = backend_for(device)
    if backend == "plain":
        return None
    with _lock:
        verdict = _verdict((backend, device, eotf, name), check)
        if not isinstance(verdict, Exception):
            return verdict
        cause = f"The {backend} kernel cannot be used on {device}: {verdict}."
        if _chosen != "auto":
            raise ValueError(f"{cause} Choose the back end 'auto' or 'plain'.") from verdict
        missing = (verdict.name or "") if isinstance(verdict, ModuleNotFoundError) else ""
        # torch and numpy alone are a supported install on a CPU.
        if (backend, device) not in _warned and missing.partition(".")[0] != "numba":
            _warned.add((backend, device))
            needs = "It needs Triton and a C compiler. " if backend == "triton" else ""
            is_lasting = isinstance(verdict, _LASTING)
            retry = "" if is_lasting else ", and the next call tries the kernel again"
            warnings.warn(
                f"{cause} {needs}The plain model gives the same results more slowly{retry}. "
                "Set PTF_BACKEND=plain to choose it without this warning.",
                RuntimeWarning,
                stacklevel=1,
            )
    return None
