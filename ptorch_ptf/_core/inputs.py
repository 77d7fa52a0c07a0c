"""Checking the images that users pass in, and bringing them to one form."""

import math
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

from ptorch_ptf._core.modes import is_ordinary, is_transformed

# Networks overshoot [0, 1] a little; only a wrong scale gets this far.
_LARGEST_PLAUSIBLE = 4.0
# Resampling or noise takes a reference a little below black: in no pixel and on average, this far.
_LOWEST, _LOWEST_MEAN = -0.5, -0.02
Range = tuple[float, float]
"""The values of black and white in a float image."""
UNIT_RANGE: Range = (0.0, 1.0)


def as_batch(image: Tensor, role: str) -> Tensor:
    """View an image as ``(B, C, H, W)``, or say why it is none. No value is read."""
    if not isinstance(image, Tensor):
        raise TypeError(
            f"{role} must be a torch.Tensor, not {type(image).__name__}. For a file, use "
            "read_image(path); for an (H, W, C) array, torch.from_numpy(array).movedim(-1, -3)."
        )
    shape = tuple(image.shape)
    if image.dim() not in (3, 4):
        mend = " For one grey image, use image[None]." if image.dim() == 2 else ""
        mend = " For clips, use compare_video or VideoLoss." if image.dim() == 5 else mend
        raise ValueError(f"{role} must be (B, C, H, W) or (C, H, W); got {shape}.{mend}")
    if shape[-3] not in (1, 3):
        if shape[-1] in (1, 3, 4):
            mend = "Its channels seem to come last: use image.movedim(-1, -3)."
        elif shape[-3] in (2, 4):
            mend = "If the last channel is alpha, blend the image onto a background first."
        else:
            mend = "For a batch of grey images, use images[:, None]."
        raise ValueError(f"{role} must have 1 or 3 channels; got shape {shape}. {mend}")
    if image.numel() == 0:
        raise ValueError(f"{role} is empty: its shape is {shape}. Pass at least one pixel.")
    if not image.is_floating_point() and image.dtype != torch.uint8:
        raise TypeError(
            f"{role} must be float in [0, 1] or uint8; got {image.dtype}. "
            "Convert it to float and divide by the value of white."
        )
    return image if image.dim() == 4 else image[None]


def as_pair(test: Tensor, reference: Tensor) -> tuple[Tensor, Tensor]:
    """Two batches that can be compared image by image. Beside RGB, a grey one becomes RGB."""
    test, reference = as_batch(test, "test"), as_batch(reference, "reference")
    if test.shape[2:] != reference.shape[2:] or test.shape[0] != reference.shape[0]:
        mend = "To compare many images with one, use reference.expand_as(test)."
        if test.shape[2:] != reference.shape[2:]:
            mend = "Crop or resize them to one size."
        raise ValueError(
            f"test has shape {tuple(test.shape)} but reference has {tuple(reference.shape)}. {mend}"
        )
    _check_device(test, reference, "reference")
    if test.shape[1] == reference.shape[1]:
        return test, reference
    return test.expand(-1, 3, -1, -1), reference.expand(-1, 3, -1, -1)


def _check_device(test: Tensor, other: Tensor, role: str) -> None:
    if test.device != other.device:
        raise ValueError(
            f"test is on {test.device} but {role} is on {other.device}. Use {role}.to(test.device)."
        )


def warn_of_gradient(function: str, reference: Tensor, test: Tensor | None = None) -> None:
    """Say that a reference which needs a gradient gets none. Python shows each message once."""
    if not (reference.requires_grad and torch.is_grad_enabled()) or torch.compiler.is_compiling():
        return
    message = (
        f"{function} takes the reference as a constant, and no gradient reaches it. So whatever "
        "both images depend on gets a wrong derivative. If you mean that, pass reference.detach()."
    )
    if test is not None and not test.requires_grad:
        message += " The order is (test, reference)."
    warnings.warn(message, stacklevel=1)


def check_range(value_range: Sequence[float]) -> tuple[float, float]:
    """The values of black and white as two floats, or an error."""
    try:
        black, white = map(float, value_range)
    except (TypeError, ValueError):
        black = white = math.nan
    if not -math.inf < black < white < math.inf:
        raise ValueError(
            f"value_range must be (black, white), such as (-1, 1) or (0, 255); got {value_range!r}."
        )
    return black, white


def in_unit_range(image: Tensor, value_range: tuple[float, float]) -> Tensor:
    """A float image with black at 0 and white at 1. A uint8 image has its own range."""
    if value_range == UNIT_RANGE or not image.is_floating_point():
        return image
    black, white = value_range
    return (image.to(working_dtype(image)) - black) / (white - black)


def weighted(test: Tensor, reference: Tensor, weight: Tensor | None) -> Tensor:
    """The test with its error multiplied by a weight for each pixel, which is a constant."""
    if weight is None:
        return test
    if not isinstance(weight, Tensor):
        raise TypeError(f"weight must be a torch.Tensor, not {type(weight).__name__}.")
    count, _, height, width = test.shape
    leading = tuple(weight.shape[:-2])
    if weight.shape[-2:] != test.shape[2:] or leading not in ((), (1,), (1, 1), (count, 1)):
        raise ValueError(
            f"weight must be (B, 1, H, W), here {(count, 1, height, width)}, or one (H, W) for all "
            f"images; got {tuple(weight.shape)}."
        )
    _check_device(test, weight, "weight")
    dtype = working_dtype(test, reference)
    reference, weight = as_float(reference.detach(), dtype), weight.detach().to(dtype)
    return torch.where(weight == 0, reference, reference.lerp(as_float(test, dtype), weight))


def _can_be_read(tensor: Tensor) -> bool:
    return not torch.compiler.is_compiling() and not is_transformed() and is_ordinary(tensor)


def check_weight(weight: Tensor | None) -> None:
    """Refuse negative weights, and a mask that is 255 inside. This waits for the device."""
    if weight is None or not _can_be_read(weight):
        return
    least, most = map(float, weight.detach().float().aminmax())
    if not 0 <= least <= most < 255:
        raise ValueError(
            f"weight runs from {least:g} to {most:g}, but must be 0 where an error does not count "
            "and about 1 where it does. Divide a mask of 0 and 255 by 255."
        )


def check_values(image: Tensor, role: str, *, bounded: bool = True) -> None:
    """Refuse NaN and infinity and, if ``bounded``, a wrong scale. This waits for the device.

    A test may be far below black, as an untrained network's output is. No other image may.
    """
    if not image.is_floating_point() or not _can_be_read(image):
        return
    least, most = torch.stack(image.detach().aminmax()).tolist()
    if not math.isfinite(most - least):
        raise ValueError(f"{role} holds NaN or infinity. Find their source, or use nan_to_num().")
    if not bounded:
        return
    linear = "For HDR in linear light, pass viewing=Viewing(color_space='linear')."
    if max(most, -least) > _LARGEST_PLAUSIBLE:
        raise ValueError(
            f"{role} holds values of magnitude {max(most, -least):g}, but floats must be in "
            f"[0, 1]. For a 0-255 scale, divide by 255, or pass uint8 or value_range=(0, 255). "
            f"{linear}"
        )
    if role == "test" or least > _LOWEST_MEAN:
        return
    if least < _LOWEST or image.detach().clamp_max(0).mean(dtype=torch.float32) < _LOWEST_MEAN:
        raise ValueError(
            f"{role} goes down to {least:.2g}, but floats must be in [0, 1]. It seems to be in "
            "[-1, 1] or normalised: use (image + 1) / 2, or pass value_range=(-1, 1). "
            f"{linear}"
        )


def working_dtype(*images: Tensor) -> torch.dtype:
    """float32, unless an image is float64. Fourth powers do not fit in half precision."""
    return torch.float64 if any(x.dtype == torch.float64 for x in images) else torch.float32


def as_float(image: Tensor, dtype: torch.dtype) -> Tensor:
    """The image in ``dtype``, with white at 1."""
    if image.dtype == dtype:
        return image
    return image.to(dtype).div_(255) if image.dtype == torch.uint8 else image.to(dtype)


def full_precision(image: Tensor) -> AbstractContextManager[Any]:
    """Suspend autocast on the image's device."""
    return nullcontext() if image.is_meta else torch.autocast(image.device.type, enabled=False)
