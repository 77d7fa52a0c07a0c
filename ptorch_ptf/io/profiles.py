"""Colour tags: turning each kind into an ICC profile, and applying it."""

import struct
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import torch

from ptorch_ptf.color import srgb_to_linear
from ptorch_ptf.io.stored import Samples, Unreadable, check_transfer

# White, red, green and blue (x, y), by the numbering of ITU-T H.273.
_D65 = (0.3127, 0.329)
_PRIMARIES = {
    1: (*_D65, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06),
    9: (*_D65, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    12: (*_D65, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
_GAMMAS = {4: 2.2, 5: 2.8, 8: 1.0}
_SPACES = {b"GRAY": ("gray", 1), b"RGB ": ("rgb", 3), b"CMYK": ("cmyk", 4)}


def described_profile(chromaticities: Sequence[float] | None, gamma: float | None) -> bytes | None:
    """A profile from white, red, green and blue (x, y) and a decoding exponent; None for sRGB.

    An exponent of 2.2 is taken for sRGB's curve, which is what files that give it mean.
    """
    points = tuple(chromaticities or _PRIMARIES[1])
    if gamma is not None and abs(gamma - 2.2) < 0.03:
        gamma = None
    if gamma is None and np.allclose(points, _PRIMARIES[1], atol=0.002):
        return None
    return _profile(points, gamma)


@lru_cache(maxsize=16)
def _profile(points: tuple[float, ...], gamma: float | None) -> bytes:
    import imagecodecs

    white, *primaries = ([x, y, 1.0] for x, y in zip(points[::2], points[1::2], strict=True))
    curve = None if gamma else srgb_to_linear(torch.linspace(0, 1, 4096)).numpy()
    return imagecodecs.cms_profile(
        "rgb",
        whitepoint=white,
        primaries=[value for primary in primaries for value in primary],
        gamma=gamma,
        transferfunction=curve,
    )


def coded_profile(primaries: int, transfer: int) -> bytes | None:
    """A profile from the code points of PNG's cICP and AVIF's nclx; None for sRGB."""
    check_transfer(transfer)
    return described_profile(_PRIMARIES.get(primaries), _GAMMAS.get(transfer))


def _check_range(profile: bytes) -> None:
    (count,) = struct.unpack_from(">I", profile, 128)
    for index in range(count):
        tag, offset, _ = struct.unpack_from(">4sII", profile, 132 + 12 * index)
        if tag == b"cicp":
            check_transfer(profile[offset + 9])


def _convert(samples: Samples, profile: bytes, space: str) -> Samples:
    import imagecodecs

    if space == "cmyk" and samples.dtype != np.uint8:  # Little CMS has float ink in per cent.
        samples = samples * 100
    converted = imagecodecs.cms_transform(
        np.ascontiguousarray(samples[..., 0] if space == "gray" else samples),
        profile,
        imagecodecs.cms_profile("srgb"),
        colorspace=space,
        planar=False,
        outcolorspace="rgb",
        outdtype=np.float32,
        intent=imagecodecs.CMS.INTENT.RELATIVE_COLORIMETRIC,
        flags=imagecodecs.CMS.FLAGS.BLACKPOINTCOMPENSATION,
    )
    return np.clip(converted, 0, 1, out=converted)


@lru_cache(maxsize=16)
def _is_srgb(profile: bytes, space: str) -> bool:
    """Whether the profile is one of the many slightly different spellings of sRGB."""
    steps = np.linspace(0, 1, 18, dtype=np.float32)
    probe = np.stack(np.meshgrid(*[steps] * (1 if space == "gray" else 3)), -1)
    probe = probe.reshape(1, -1, probe.shape[-1])
    light = [srgb_to_linear(torch.from_numpy(x)) for x in (probe, _convert(probe, profile, space))]
    return bool(((light[0] - light[1]).abs() < 0.002 * light[0].amax(-1, True) + 2e-4).all())


def to_srgb(samples: Samples, profile: bytes | None) -> Samples:
    """Grey or RGB sRGB samples. They are the same array if there was nothing to convert.

    Colours outside sRGB are clipped, as an sRGB display would. A profile for another number of
    channels is ignored, as viewers do, except that an RGB one also serves a grey image.
    """
    channels = samples.shape[2]
    if profile:
        try:
            _check_range(profile)
            space, wanted = _SPACES.get(profile[16:20], ("", 0))
            if wanted == channels or (wanted, channels) == (3, 1):
                if space != "cmyk" and _is_srgb(profile, space):
                    return samples
                converted = _convert(np.repeat(samples, wanted // channels, 2), profile, space)
                return converted[..., 1:2] if channels == 1 else converted
        except (RuntimeError, IndexError, struct.error) as error:
            raise Unreadable("its colour profile is damaged. Replace or strip it") from error
    if channels == 4:
        light = 1 - samples.astype(np.float32) / (255 if samples.dtype == np.uint8 else 1)
        return light[..., :3] * light[..., 3:]
    return samples
