"""Options that are plain numbers in a model, and tensors while they are being learned."""

import copy
import hashlib
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

Options = TypeVar("Options")
Number = float | Tensor


def as_plain(values: Tensor) -> Any:
    """A number or nested tuples, with no more digits than the tensor's precision needs."""
    if values.dim():
        return tuple(map(as_plain, values.detach().cpu()))
    number = values.item()
    return float(str(np.float32(number))) if values.dtype == torch.float32 else number


def as_constant(name: str, value: Any) -> Any:
    """An option with numbers in place of its tensors. One that is meant to learn is refused."""
    if type(value) is tuple:
        return tuple(as_constant(name, each) for each in value)
    if not isinstance(value, Tensor):
        return value
    if value.requires_grad or isinstance(value, nn.Parameter):
        raise TypeError(
            f"{name} is a constant here, so a tensor in its place would never learn. Pass a "
            "number. To train a model's options, wrap the model in ptf.nn.Learnable."
        )
    return as_plain(value)


def with_values(options: Options, **values: Any) -> Options:
    """A copy of a frozen dataclass with other values, which are not checked and may be tensors."""
    changed = copy.copy(options)
    vars(changed).update(values)
    return changed


def as_table(values: Any, like: Tensor | None = None) -> Tensor:
    """Numbers, tensors or tuples of them as one tensor, by default in float64. Gradients pass."""
    dtype, device = (torch.float64, None) if like is None else (like.dtype, like.device)
    if isinstance(values, tuple | list) and any(isinstance(each, Tensor) for each in values):
        return torch.stack([as_table(each, like) for each in values])
    return torch.as_tensor(values, dtype=dtype, device=device)


def as_number(value: Number) -> float:
    """The value of an option that decides a shape, such as the width of a window."""
    return value.detach().item() if isinstance(value, Tensor) else value


def cited(label: str, values: object) -> str:
    """The name of a model that no release defines: a label, and a digest of its values."""
    return f"{label}#{hashlib.sha256(repr(values).encode()).hexdigest()[:8]}"
