"""The sustained channel of one frame on a CPU: from code values to filtered responses."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional as F

from ptorch_ptf._core.compiled import compiled_kernel, compiled_part
from ptorch_ptf._core.threads import share
from ptorch_ptf.kernels.cpu.equations import responses
from ptorch_ptf.kernels.cpu.launch import images_of
from ptorch_ptf.kernels.cpu.layout import Floats, Image
from ptorch_ptf.kernels.cpu.places import Rows
from ptorch_ptf.kernels.cpu.simd import LANES, align_stack, load, load_bytes, prefetch, store
from ptorch_ptf.kernels.geometry import FilterRequest, padded_area

_TASK = 2**17  # Threads take so many pixels at a time.
_AHEAD = 16 * LANES


@compiled_part
def _values(image: Image, at: int) -> Any:
    return load(image.floats, at) if len(image.floats) else load_bytes(image.codes, at) / 255


@compiled_kernel
def _sustain_pixels(
    image: Image,
    model: tuple[Floats, int, Floats, bool],
    states: Floats,
    outputs: tuple[Floats, Floats],
    first: int,
    last: int,
) -> None:
    align_stack()
    (table, eotf, recursion, is_first), (result, luminance) = model, outputs
    area, order = len(luminance), len(recursion) // 2
    step, rows = area * (len(result) > area), Rows(states, (0, 0, 0, 0, 0), area, 0, (0, 1, area))
    for x in range(first, last, LANES):
        for plane in range(3 * order):
            prefetch(states, plane * area + x + _AHEAD)
        values = _values(image, x), _values(image, step + x), _values(image, 2 * step + x)
        found, light = responses.sustain(values, (rows, x), recursion, order, is_first, eotf, table)
        store(result, 2 * step + x, found[2])  # Grey has one plane, which gets the last of these.
        store(result, step + x, found[1])
        store(result, x, found[0])
        store(luminance, x, light)


def sustained(frames: Tensor, how: FilterRequest) -> tuple[Tensor, Tensor]:
    """The responses and the luminance of a contiguous batch of float32 or uint8 frames."""
    (count, channels, *size), area, flat = frames.shape, padded_area(frames), frames.flatten(2)
    images = images_of(F.pad(flat, (0, area - flat.shape[2])) if area > flat.shape[2] else flat)
    outputs = [how.table.new_empty(count, planes, area) for planes in (channels, 1)]
    (results, luminances), states = (
        (x.flatten(1).numpy() for x in outputs),
        how.states.flatten(1).numpy(),
    )
    model, parts = (
        (how.table.numpy(), how.eotf, how.recursion.numpy(), how.is_first),
        -(-area // _TASK),
    )

    def task(index: int, _: int) -> None:
        image, first = index // parts, index % parts * _TASK
        own = results[image], luminances[image]
        _sustain_pixels(images[image], model, states[image], own, first, min(first + _TASK, area))

    share(task, count * parts, torch.get_num_threads())
    result, luminance = (each[..., : flat.shape[2]].unflatten(2, size) for each in outputs)
    return result, luminance
