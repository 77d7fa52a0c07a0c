"""Checking the images that users pass in, and bringing them to one form."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor

# Networks overshoot [0, 1] a little; only a wrong scale gets this far.
_LARGEST_PLAUSIBLE = 4.0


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


def check_pair(test: Tensor, reference: Tensor) -> None:
    """Refuse two batches that cannot be compared image by image."""
    if test.shape != reference.shape:
        if test.shape[2:] != reference.shape[2:]:
            mend = "Crop or resize them to one size."
        elif test.shape[1] != reference.shape[1]:
            mend = "Make the grey one RGB with image.expand(-1, 3, -1, -1)."
        else:
            mend = "To compare many images with one, use reference.expand_as(test)."
        raise ValueError(
            f"test has shape {tuple(test.shape)} but reference has {tuple(reference.shape)}. {mend}"
        )
    if test.device != reference.device:
        raise ValueError(
            f"test is on {test.device} but reference is on {reference.device}. "
            "Use reference.to(test.device)."
        )


def check_values(image: Tensor, role: str, *, bounded: bool = True) -> None:
    """Refuse NaN, infinity and, if ``bounded``, a scale of 0 to 255. This waits for the device."""
    if not image.is_floating_point() or image.is_meta or torch.compiler.is_compiling():
        return
    largest = torch.maximum(image.detach().amax(), -image.detach().amin()).float()
    if not largest.isfinite():
        raise ValueError(f"{role} holds NaN or infinity. Find their source, or use nan_to_num().")
    if bounded and largest > _LARGEST_PLAUSIBLE:
        raise ValueError(
            f"{role} holds values of magnitude {float(largest):g}, but floats must be in [0, 1]. "
            "For a 0-255 scale, divide by 255 or pass uint8. For HDR in linear light, "
            "pass viewing=Viewing(color_space='linear')."
        )


def working_dtype(*images: Tensor) -> torch.dtype:
    """float32, unless an image is float64. Fourth powers do not fit in half precision."""
    return torch.float64 if any(x.dtype == torch.float64 for x in images) else torch.float32


def as_float(image: Tensor, dtype: torch.dtype) -> Tensor:
    """The image in ``dtype``, with white at 1."""
    return image.to(dtype) / 255 if image.dtype == torch.uint8 else image.to(dtype)


def full_precision(image: Tensor) -> AbstractContextManager[Any]:
    """Suspend autocast on the image's device."""
    return nullcontext() if image.is_meta else torch.autocast(image.device.type, enabled=False)
