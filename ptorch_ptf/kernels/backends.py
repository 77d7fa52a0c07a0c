"""The choice between the plain model and a fused kernel, and each kernel's check on first use."""

import os
import threading
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from importlib import import_module

import torch
from torch import Tensor

from ptorch_ptf._core.options import check_choice
from ptorch_ptf.kernels.geometry import Outputs, Request

Kernel = Callable[[Tensor, Tensor, Request], Outputs]

BACKENDS = ("auto", "plain", "numba", "triton")
_PACKAGES = {"numba": "cpu", "triton": "gpu"}
_NATIVE = {"cpu": "numba", "cuda": "triton"}

_chosen = os.environ.get("PTF_BACKEND", "auto")
check_choice("PTF_BACKEND", _chosen, BACKENDS)
_verdicts: dict[tuple[str, torch.device, int], Kernel | Exception] = {}
_warned: set[tuple[str, torch.device]] = set()
_lock = threading.RLock()

if hasattr(os, "register_at_fork"):  # A child must not inherit a check that is half done.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def use_backend(name: str) -> AbstractContextManager[object]:
    """Choose how ``ptf-3`` is computed in this process: from now on, or for a ``with`` block.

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


def _built(backend: str, device: torch.device, check: Callable[[Kernel], None]) -> Kernel:
    is_interpreted = backend == "triton" and os.environ.get("TRITON_INTERPRET") == "1"
    if backend != _NATIVE.get(device.type) and not is_interpreted:
        raise ValueError("it does not run on that kind of device")
    kernel = import_module(f"ptorch_ptf.kernels.{_PACKAGES[backend]}.launch").launch
    check(kernel)
    return kernel


def checked_kernel(
    device: torch.device, eotf: int, check: Callable[[Kernel], None]
) -> Kernel | None:
    """The chosen kernel for a device, or None for the plain model.

    ``check`` is called once for each device and EOTF, and raises an error if the kernel is wrong.
    """
    backend = backend_for(device)
    if backend == "plain":
        return None
    key = backend, device, eotf
    with _lock:
        if key not in _verdicts:
            try:
                _verdicts[key] = _built(backend, device, check)
            except Exception as error:  # Compilers and drivers fail with errors of many types.
                _verdicts[key] = error
        verdict = _verdicts[key]
        if not isinstance(verdict, Exception):
            return verdict
        cause = f"The {backend} kernel cannot be used on {device}: {verdict}."
        if _chosen != "auto":
            raise ValueError(f"{cause} Choose the back end 'auto' or 'plain'.") from verdict
        # An install without the compiler is a supported way to use the plain model.
        missing = verdict.name if isinstance(verdict, ModuleNotFoundError) else None
        is_absent = (missing or "").partition(".")[0] == backend
        if key[:2] not in _warned and not is_absent:
            _warned.add(key[:2])
            warnings.warn(
                f"{cause} The plain model gives the same results more slowly. "
                "Set PTF_BACKEND=plain to choose it without this warning.",
                RuntimeWarning,
                stacklevel=1,
            )
    return None
