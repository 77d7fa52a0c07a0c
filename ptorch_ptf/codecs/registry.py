"""The codecs by name.

To add a codec, implement :class:`~ptorch_ptf.codecs.base.Codec` and give it a line in ``_ENTRIES``.
The command line builds its help from this module, which therefore must not import torch.
"""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from ptorch_ptf._core.options import check_choice

if TYPE_CHECKING:
    from ptorch_ptf.codecs.base import Codec


class _Entry(NamedTuple):
    """What is known of a codec before it is imported.

    Attributes:
        path: The codec's class as ``module:Class``, relative to this package.
        method: The values that the codec accepts for the option ``method``.
        transform: The values that it accepts for the option ``transform``.
    """

    path: str
    method: tuple[str, ...] = ()
    transform: tuple[str, ...] = ()


# Where several codecs write files with one suffix, the first of them is that suffix's default.
_ENTRIES = {
    "jpeg": _Entry("jpeg.codec:Jpeg", method=("optimised", "peterson", "dctune", "tran")),
    "avif": _Entry("web.avif:Avif"),
    "webp": _Entry("web.webp:Webp"),
    "jxl": _Entry("web.jxl:Jxl"),
    "png": _Entry("web.png:Png"),
    "adaptive": _Entry("adaptive.codec:Adaptive", transform=("wavelet", "dct", "qmf")),
    "ezw": _Entry("embedded.codec:Ezw"),
    "spiht": _Entry("embedded.codec:Spiht"),
}
DEFAULT = "jpeg"
EFFORTS = ("low", "medium", "high")
METADATA_RULES = ("none", "credit", "all")


def names() -> list[str]:
    """List every name that ``codec=`` accepts."""
    return list(_ENTRIES)


def choices(option: str) -> list[str]:
    """List the values that any codec accepts for ``method`` or ``transform``."""
    values = (value for entry in _ENTRIES.values() for value in getattr(entry, option))
    return list(dict.fromkeys(values))


def check_option(codec: str, option: str, value: str) -> None:
    """Refuse a ``method`` or ``transform`` that is unknown, or that this codec does not have."""
    accepted = getattr(_ENTRIES[codec], option)
    check_choice(option, value, accepted or choices(option))
    if not accepted:
        owners = " or ".join(name for name, entry in _ENTRIES.items() if getattr(entry, option))
        raise ValueError(f"Only {owners} has a choice of {option}. Leave it out.")


@cache
def load(name: str) -> "Codec":
    """Import and return the codec of a name from :func:`names`."""
    module, _, class_name = _ENTRIES[name].path.partition(":")
    codec: Codec = getattr(import_module(f"{__package__}.{module}"), class_name)(name)
    return codec


def name_for_suffix(suffix: str) -> str:
    """Name the codec that writes files with this suffix, or the default if none does."""
    return next((name for name in _ENTRIES if suffix.lower() in load(name).suffixes), DEFAULT)
