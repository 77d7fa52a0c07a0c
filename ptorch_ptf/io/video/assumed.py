"""What the user says of clips whose files do not say it: the value of ``--assume``."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from ptorch_ptf._core.options import check_choice
from ptorch_ptf.io.stored import HLG_TRANSFER, LINEAR_TRANSFER, PQ_TRANSFER, SRGB_TRANSFER
from ptorch_ptf.io.video.frames import Tags

SITINGS = {"left": (0.5, 0.0), "center": (0.5, 0.5), "topleft": (0.0, 0.0), "top": (0.0, 0.5)}
"""How far a chroma sample lies down and across, from the first to the last of its luma samples."""
SITINGS |= {"bottomleft": (1.0, 0.0), "bottom": (1.0, 0.5)}
_STANDARDS = {"bt709": 1, "bt601": 6, "bt2020": 9, "bt470bg": 5, "smpte170m": 6}
_TRANSFERS = {"sdr": 1, "pq": PQ_TRANSFER, "hlg": HLG_TRANSFER, "srgb": SRGB_TRANSFER, "bt709": 1}
_TRANSFERS |= {"linear": LINEAR_TRANSFER, "smpte2084": PQ_TRANSFER, "arib-std-b67": HLG_TRANSFER}
# The names for each of the tags, in their order. FFmpeg's are among them.
_TAGS: dict[str, Mapping[str, Any]] = {
    "matrix": _STANDARDS | {"bt2020nc": 9},
    "primaries": _STANDARDS | {"p3": 12, "smpte432": 12},
    "transfer": _TRANSFERS,
    "range": {"limited": False, "full": True, "tv": False, "pc": True},
    "siting": {name: name for name in SITINGS},
}


class Assumed(NamedTuple):
    """The ``WxH`` size and the pixel format of raw YUV, and any clip's frame rate and tags."""

    size: str | None = None
    pixel_format: str | None = None
    rate: float | None = None
    tags: Tags = Tags()


def _rate(text: str) -> float:
    try:
        if (rate := float(Fraction(text))) > 0:
            return rate
    except (ValueError, ArithmeticError):
        pass
    raise ValueError(f"The assumed rate must be like 25 or 30000/1001; got {text!r}.")


def parse_assumed(given: str | Mapping[str, object] | None) -> Assumed:
    """From ``key=value`` items with commas between them, or from a dict of the same."""
    if isinstance(given, str):
        given = dict(item.partition("=")[::2] for item in given.split(",") if item.strip())
    values = {key.strip(): str(value).strip().lower() for key, value in (given or {}).items()}
    for key, value in values.items():
        check_choice("key of assume", key, ["size", "format", "rate", *_TAGS])
        if key in _TAGS:
            check_choice(key, value, _TAGS[key])
    size, rate = values.get("size"), values.get("rate")
    if size is not None and not re.fullmatch(r"[1-9]\d*x[1-9]\d*", size):
        raise ValueError(f"The assumed size must be like 1920x1080; got {size!r}.")
    tags = Tags._make(names.get(values.get(key, "")) for key, names in _TAGS.items())
    return Assumed(size, values.get("format"), None if rate is None else _rate(rate), tags)
