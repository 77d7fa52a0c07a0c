"""torch's modes and global settings, and how to keep them from changing a result."""

from collections.abc import Callable
from threading import Thread
from typing import TypeVar

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.jit._trace import is_tracing

Result = TypeVar("Result")


def is_transformed() -> bool:
    """Whether a ``torch.func`` transform or ``torch.jit.trace`` is following the operators."""
    return torch._C._are_functorch_transforms_active() or is_tracing()


def has_dispatch_mode() -> bool:
    """Whether a dispatch mode, such as that of ``make_fx``, has to see every operator."""
    return torch._C._len_torch_dispatch_stack() > 0


def is_traced_by_mode() -> bool:
    """Whether such a mode records the operators as a graph, where others only watch them."""
    if not has_dispatch_mode():
        return False
    from torch.fx.experimental.proxy_tensor import get_proxy_mode

    return get_proxy_mode() is not None


def is_ordinary(tensor: Tensor) -> bool:
    """Whether a tensor holds its own values, as a fake, meta or distributed one does not."""
    return not tensor.is_meta and type(tensor).__torch_dispatch__ is Tensor.__torch_dispatch__


def is_eager(tensor: Tensor) -> bool:
    """Whether a tensor holds its values, and nothing but reverse-mode autograd follows it."""
    if torch.compiler.is_compiling() or is_transformed() or not is_ordinary(tensor):
        return False
    return forward_ad.unpack_dual(tensor).tangent is None


def is_differentiated(tensor: Tensor) -> bool:
    """Whether any kind of derivative may be taken with respect to a tensor."""
    if is_transformed() or (tensor.requires_grad and torch.is_grad_enabled()):
        return True
    return not torch.compiler.is_compiling() and forward_ad.unpack_dual(tensor).tangent is not None


def in_plain_thread(function: Callable[[], Result]) -> Result:
    """Call a function outside any transform, trace, autocast, default device or inference mode.

    All of these belong to a thread, so a new one is free of them. Use this for what is cached.
    """
    results: list[Result] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            results.append(function())
        except BaseException as error:  # It is raised again in the caller's thread.
            errors.append(error)

    thread = Thread(target=run, daemon=True)
    thread.start()
    thread.join()
    if errors:
        raise errors[0]
    return results[0]


def keeping_precision(convert: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
    """A module's conversion of its tensors, without any change to half precision."""

    def converted(tensor: Tensor) -> Tensor:
        result = convert(tensor)
        is_rounded = result.is_floating_point() and result.itemsize < min(4, tensor.itemsize)
        return tensor.to(result.device) if is_rounded else result

    return converted


def exact_dtype(like: Tensor, operation: str = "matmul") -> torch.dtype:
    """The precision for a ``matmul`` or a ``conv``: float64 if torch may shorten float32 for it."""
    if like.dtype != torch.float32 or like.device.type not in ("cpu", "cuda"):
        return like.dtype
    if torch.compiler.is_compiling():  # The setting may change before the program runs.
        return torch.float64
    backends = torch.backends
    on_gpu = backends.cuda if operation == "matmul" else backends.cudnn
    precision = getattr(on_gpu if like.is_cuda else backends.mkldnn, operation).fp32_precision
    return torch.float32 if precision in ("ieee", "none") else torch.float64


def exact_matmul(first: Tensor, second: Tensor) -> Tensor:
    """``first @ second``, whatever ``torch.set_float32_matmul_precision`` says."""
    dtype = exact_dtype(first)
    if first.dim() == 2 and second.dim() == 3:  # ``matmul`` would transpose and copy the batch.
        product = torch.bmm(first.to(dtype).expand(second.shape[0], -1, -1), second.to(dtype))
    else:
        product = first.to(dtype) @ second.to(dtype)
    return product.to(first.dtype)
