"""What kind of colour an ICC profile describes."""

import struct
from functools import lru_cache

import numpy as np
import torch

from ptorch_ptf.color import srgb_to_linear
from ptorch_ptf.display import P3, REC_709, rgb_to_xyz
from ptorch_ptf.io.colour.cms import channels_of, to_linear
from ptorch_ptf.io.stored import HLG_TRANSFER, PQ_TRANSFER, Coding

_LIGHTEST_MIDDLE = 0.36  # The middle code is 0.21 of white in sRGB, and 0.29 with a gamma of 1.8.


def is_perceptual(profile: bytes) -> bool:
    """Whether a grey or RGB profile spaces its codes as sRGB roughly does, and not linearly."""
    middle = np.full((1, 1, channels_of(profile)), 0.5, np.float32)
    return bool(to_linear(middle, profile)[0, 0, 1] < _LIGHTEST_MIDDLE)


@lru_cache(maxsize=16)
def coding_of(profile: bytes) -> Coding | None:
    """The code points of an HDR profile, or of one of the many spellings of sRGB or Display P3."""
    (count,) = struct.unpack_from(">I", profile, 128)
    for index in range(count):
        tag, offset, _ = struct.unpack_from(">4sII", profile, 132 + 12 * index)
        if tag == b"cicp" and profile[offset + 9] in (PQ_TRANSFER, HLG_TRANSFER):
            return Coding(*profile[offset + 8 : offset + 10])
    channels = channels_of(profile)
    if channels not in (1, 3):
        return None
    steps = np.linspace(0, 1, 18, dtype=np.float32)
    probe = np.stack(np.meshgrid(*[steps] * channels), -1).reshape(1, -1, channels)
    found = torch.from_numpy(to_linear(probe, profile)).double()
    light = srgb_to_linear(torch.from_numpy(probe).double()).expand_as(found)
    for code, primaries in ((1, REC_709), (12, P3)):
        expected = light @ torch.linalg.solve(rgb_to_xyz(REC_709), rgb_to_xyz(primaries)).T
        if ((found - expected).abs() < 0.002 * light.amax(-1, True) + 2e-4).all():
            return Coding(code)
    return None
