"""The one step from any decoder's samples to a picture whose light is known."""

import struct

import numpy as np
import torch
from torch import Tensor

from ptorch_ptf._core.inputs import as_float
from ptorch_ptf.color import mix_channels
from ptorch_ptf.display import PRIMARIES, from_light, hlg_to_luminance
from ptorch_ptf.io.colour import cms, code_points, profiles
from ptorch_ptf.io.colour.spaces import HDR_SPACES, HLG_PEAK, Display
from ptorch_ptf.io.picture import Picture, Profiled
from ptorch_ptf.io.stored import (
    HLG_TRANSFER,
    PQ_TRANSFER,
    Coding,
    Samples,
    Stored,
    Unreadable,
)
from ptorch_ptf.viewing import ColorSpace

# For each EXIF orientation: whether to transpose, then the steps along rows and columns.
ORIENTATIONS = {
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_NARROW_BLACK, _NARROW_SPAN = 16, 219  # At 8 bits.
_ABOVE_WHITE = 1.001  # Half floats round by less.


def _finite(samples: Samples, notes: list[str]) -> Samples:
    """NaN and minus infinity become 0, and infinity becomes the largest finite sample."""
    is_finite = np.isfinite(samples)
    if is_finite.all():
        return samples
    count = samples.size - np.count_nonzero(is_finite)
    notes.append(f"Its {count} NaN or infinite samples became 0, or its largest for plus infinity.")
    return np.nan_to_num(samples, posinf=samples.max(initial=1, where=is_finite), neginf=0)


def _planes(stored: Stored, notes: list[str]) -> Tensor:
    """Upright ``(C, H, W)`` samples: uint8 at 8 bits, and else float32 with white at 1."""
    samples = stored.samples
    if samples.dtype.kind == "f":
        samples = _finite(samples.astype(np.float32, copy=False), notes)
    else:
        maximum = stored.maximum or np.iinfo(samples.dtype).max
        if maximum != 255 or samples.dtype != np.uint8:
            samples = samples.astype(np.float32) / np.float32(maximum)
    transpose, rows, columns = ORIENTATIONS.get(stored.orientation, (False, 1, 1))
    planes = samples.transpose((2, 1, 0) if transpose else (2, 0, 1))
    return torch.from_numpy(planes[:, ::rows, ::columns].copy())


def _straight(colour: Tensor, alpha: Tensor, notes: list[str]) -> Tensor:
    colour, alpha = as_float(colour, torch.float32), as_float(alpha, torch.float32)
    if (colour * (alpha <= 0)).any():
        notes.append("The light that its fully transparent pixels emit was ignored.")
    return torch.where(alpha > 0, colour / alpha, 0)


def _full_range(colour: Tensor, stored: Stored) -> Tensor:
    maximum = stored.maximum or np.iinfo(stored.samples.dtype).max
    codes = as_float(colour, torch.float32) * (256 * maximum / (maximum + 1))
    return ((codes - _NARROW_BLACK) / _NARROW_SPAN).clamp(0, 1)


def _named_space(coding: Coding, channels: int) -> ColorSpace | None:
    """The space that this coding is, if ``Viewing`` names it."""
    candidates: tuple[ColorSpace, ...] = ()
    if code_points.has_srgb_curve(coding):
        candidates = ("srgb", "display-p3")
    elif coding.gamma is None and coding.transfer in code_points.VIDEO_TRANSFERS:
        candidates = ("rec2020",)
    elif coding.transfer in (PQ_TRANSFER, HLG_TRANSFER):
        candidates = ("rec2020-pq" if coding.transfer == PQ_TRANSFER else "rec2020-hlg",)
    fitting = (
        s for s in candidates if channels == 1 or code_points.has_primaries(coding, PRIMARIES[s])
    )
    return next(fitting, None)


def _by_coding(colour: Tensor, coding: Coding, *, is_hdr: bool) -> tuple[Tensor, ColorSpace]:
    """The samples as they are if their space has a name, and else converted without loss."""
    space = _named_space(coding, len(colour))
    if space in HDR_SPACES or (space is not None and not is_hdr):
        assert space is not None
        return colour.clamp(0, 1) if colour.is_floating_point() else colour, space
    code = as_float(colour, torch.float32)[None]
    if coding.transfer == HLG_TRANSFER:
        light, space = hlg_to_luminance(code.clamp(0, 1), HLG_PEAK), "rec2020-hlg"
    else:
        light = code_points.to_linear(code, coding)
        space = "rec2020-pq" if coding.transfer == PQ_TRANSFER else "linear"
    if len(colour) == 3 and not code_points.has_primaries(coding, PRIMARIES[space]):
        light = mix_channels(light, code_points.matrix_to(PRIMARIES[space], coding).float())
    return (light if space == "linear" else from_light(light, Display().viewing(space)))[0], space


def _by_profile(colour: Tensor, profile: bytes) -> Tensor:
    """Linear light. An RGB profile also serves a grey image."""
    samples = as_float(colour, torch.float32).expand(cms.channels_of(profile), -1, -1)
    light = torch.from_numpy(cms.to_linear(samples.permute(1, 2, 0).numpy(), profile))
    return light.permute(2, 0, 1)[slice(1, 2) if len(colour) == 1 else slice(3)].contiguous()


def in_space(
    colour: Tensor, meaning: bytes | Coding, notes: list[str], *, is_hdr: bool
) -> tuple[Tensor, ColorSpace]:
    """``(C, H, W)`` samples in their own space if it has a name, and else as linear light."""
    if isinstance(meaning, bytes):
        try:
            coding = profiles.coding_of(meaning)
            if (cms.channels_of(meaning), len(colour)) not in ((1, 1), (3, 1), (3, 3), (4, 4)):
                notes.append("Its profile is for other channels than it has, and was ignored.")
            elif coding is None:
                return _by_profile(colour, meaning), "linear"
            else:
                return _by_coding(colour, coding, is_hdr=is_hdr)
        except (RuntimeError, IndexError, KeyError, struct.error) as error:
            raise Unreadable("its colour profile is damaged. Replace or strip it") from error
        meaning = Coding()
    if len(colour) == 4:  # Without a profile, the inks are taken as ideal.
        paper = 1 - as_float(colour, torch.float32)
        colour = paper[:3] * paper[3:]
    try:
        return _by_coding(colour, meaning, is_hdr=is_hdr)
    except torch.linalg.LinAlgError as error:  # type: ignore[attr-defined]
        raise Unreadable("its chromaticities are damaged. Replace or strip them") from error


def interpret(stored: Stored) -> Picture:
    """Apply all that a file says of its samples."""
    notes, meaning = list(stored.notes), stored.colour
    planes, is_float = _planes(stored, notes), stored.samples.dtype.kind == "f"
    samples, alpha = planes[: stored.channels], planes[-1:] if stored.alpha else None
    if isinstance(meaning, Coding) and meaning.is_narrow:
        samples = _full_range(samples, stored)
    if alpha is not None and alpha.min() >= (255 if alpha.dtype == torch.uint8 else 1):
        alpha = None
    if alpha is not None and alpha.is_floating_point():
        alpha = alpha.clamp(0, 1)
    if alpha is not None and stored.alpha == "premultiplied":
        samples = _straight(samples, alpha, notes)
        samples = samples if is_float else samples.clamp_max(1)
    is_unbounded = is_float and not stored.is_bounded
    is_bright = is_unbounded and bool(samples.max() > _ABOVE_WHITE)
    is_beyond = is_bright or (is_unbounded and bool(samples.min() < 0))
    colour, space = in_space(samples, meaning, notes, is_hdr=is_beyond)
    if space == "linear" and not colour.isfinite().all():
        raise Unreadable("its colour tags give no finite light. Replace or strip them")
    is_video = isinstance(meaning, Coding) and meaning.transfer in (4, *code_points.VIDEO_TRANSFERS)
    is_doubtful = stored.is_doubtful or (is_video and space == "linear")
    return Picture(
        colour,
        alpha,
        space,
        is_hdr=is_bright or space in HDR_SPACES or stored.luminance is not None,
        luminance=stored.luminance,
        is_tagged=space != "srgb",
        untagged=samples if is_doubtful and space != "srgb" else None,
        profiled=Profiled(samples, meaning) if isinstance(meaning, bytes) else None,
        notes=tuple(notes),
    )
