"""TIFF: Pillow for the kinds that it knows up to 8 bits a sample, and tifffile for the rest."""

import io
import logging
import math
import threading
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from ptorch_ptf.io.formats import jpeg, pillow
from ptorch_ptf.io.stored import (
    EXTRA_CHANNELS,
    LINEAR_TRANSFER,
    Coding,
    Samples,
    Stored,
    check_covered,
    check_size,
    check_still,
    colour_tag,
    unsupported,
)

_COLOUR_CHANNELS = {"MINISWHITE": 1, "MINISBLACK": 1, "PALETTE": 1, "RGB": 3, "SEPARATED": 4}
_PREMULTIPLIED, _STRAIGHT = 1, 2
_JPEG_COMPRESSIONS = (6, 7)
_LATER_COMPRESSIONS = range(33000, 2**16)  # Pillow's libtiff prints errors about most of these.
# The most that a byte can stand for: uncompressed, and with LZW, deflate or PackBits.
_BEST_RATIOS = {1: 1, 5: 2731, 8: 1032, 32946: 1032, 32773: 64}
_USUAL_RATIO = 16  # If data is packed more tightly, its first part is measured before the rest.


def _name(value: Any) -> str:
    return str(getattr(value, "name", value))


def _samples(page: Any) -> Samples:
    """Recent versions of tifffile pad a short strip or tile with black, and only log it."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def refuse_padding(record: logging.LogRecord) -> bool:
        if threading.get_ident() == thread and record.getMessage().endswith("padded"):
            raise EOFError("it covers only part of the picture")
        return True

    logger.addFilter(refuse_padding)
    try:
        return page.asarray(maxworkers=1)
    finally:
        logger.removeFilter(refuse_padding)


def _decode(page: Any) -> Stored:
    import tifffile

    model, is_float = _name(page.photometric), page.sampleformat == tifffile.SAMPLEFORMAT.IEEEFP
    if model == "YCBCR" and page.compression in _JPEG_COMPRESSIONS:
        model = "RGB"  # The JPEG decoder converts it.
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise unsupported(f"TIFF with the compression {_name(page.compression)}")
    if model not in _COLOUR_CHANNELS or page.imagedepth > 1:
        raise unsupported(f"TIFF with {page.bitspersample}-bit {model} samples")
    if page.sampleformat != tifffile.SAMPLEFORMAT.UINT and not is_float:
        raise unsupported("TIFF with signed or complex samples")
    samples, channels = _samples(page), _COLOUR_CHANNELS[model]
    samples = np.atleast_3d(np.moveaxis(samples, 0, -1) if page.axes[0] == "S" else samples)
    if samples.shape[2] < channels or (
        model == "SEPARATED" and page.tags.valueof("InkSet", 1) != 1
    ):
        raise unsupported("TIFF with other inks than CMYK")
    samples = samples.astype(np.uint8) if samples.dtype == bool else samples
    maximum = 1 if is_float else 2**page.bitspersample - 1
    extras = list(page.extrasamples)
    alphas = [i for i, kind in enumerate(extras) if kind in (_PREMULTIPLIED, _STRAIGHT)][:1]
    colour, alpha = samples[..., :channels], samples[..., [channels + i for i in alphas]]
    if model == "MINISWHITE":
        colour = maximum - colour
    elif model == "PALETTE":
        colour, alpha = page.colormap.T[colour[..., 0]], alpha * (65535 // maximum)
        maximum = 65535
    stored = Stored(np.dstack([colour, alpha]), None if is_float else maximum)
    if alphas:
        stored.alpha = "premultiplied" if extras[alphas[0]] == _PREMULTIPLIED else "straight"
    if is_float and not page.iccprofile and channels < 4:
        stored.colour = Coding(transfer=LINEAR_TRANSFER)
    stored.tag(page.iccprofile)
    stored.orientation = int(page.tags.valueof("Orientation", 1))
    return stored


def _check_tag_types(page: Any) -> None:
    """tifffile gives each value whatever type and count the file states for it."""
    sizes = (page.imagewidth, page.imagelength, page.samplesperpixel, *np.ravel(page.bitspersample))
    if not all(isinstance(size, int | np.integer) and size > 0 for size in sizes):
        raise ValueError("its size or its depth is no positive number")
    if not isinstance(page.iccprofile, bytes | None):
        raise ValueError("its colour profile is not stored as bytes")


def _check_parts(page: Any, data: bytes) -> None:
    """Every strip or tile must be there. The decoders would leave the others black."""
    import tifffile

    parts = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    if max(map(sum, parts), default=0) > len(data):
        raise EOFError("it ends early")
    if page.compression == _JPEG_COMPRESSIONS[0]:  # The old kind may keep its data elsewhere.
        return
    check_covered(math.prod(page.chunked), sum(start > 0 and size > 0 for start, size in parts))
    if page.compression == _JPEG_COMPRESSIONS[1] and not page.is_tiled:
        heights = (jpeg.rows_in(data[start : start + size]) for start, size in parts)
        check_covered(page.imagelength, sum(heights))
    if page.compression in _BEST_RATIOS and not page.is_subsampled:
        bits = (
            page.imagewidth * page.imagelength * page.samplesperpixel * np.min(page.bitspersample)
        )
        held = min(sum(size for _, size in parts), len(data))
        check_covered(bits / 8, held * _BEST_RATIOS[page.compression])
        if bits / 8 > _USUAL_RATIO * held and page.fillorder == 1:
            (start, size), unpack = parts[0], tifffile.TIFF.DECOMPRESSORS[page.compression]
            check_covered(bits / 8, len(parts) * len(unpack(data[start : start + size])))


def _primaries(page: Any) -> tuple[float, ...] | None:
    names = ("WhitePoint", "PrimaryChromaticities")
    if not all(name in page.tags for name in names):
        return None
    with colour_tag("PrimaryChromaticities"):
        points = np.hstack([page.tags.valueof(name) for name in names]).tolist()
        primaries = tuple(a / b for a, b in zip(points[::2], points[1::2], strict=True))
        Coding(primaries).checked()
    return primaries


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode the one full-size page of a TIFF."""
    import tifffile

    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        page, stored = tiff.pages.first, None
        _check_tag_types(page)
        check_size(page.imagewidth, page.imagelength, max_megapixels)
        full_size = (other for other in tiff.pages if not other.aspage().is_reduced)
        check_still(len(list(islice(full_size, 2))) > 1)
        _check_parts(page, data)
        # Pillow knows more of the old kinds, but rounds premultiplied colour and skips extras.
        is_plain = list(page.extrasamples) in ([], [_STRAIGHT]) and page.sampleformat == 1
        is_plain = is_plain and not tiff.is_bigtiff and page.compression not in _LATER_COMPRESSIONS
        if is_plain and isinstance(page.bitspersample, int) and page.bitspersample <= 8:
            with suppress(OSError, ValueError, KeyError):
                stored = pillow.read(data, "TIFF", max_megapixels)
        if stored is None:
            stored = _decode(page)
            if page.samplesperpixel > stored.samples.shape[2]:
                stored.notes.append(EXTRA_CHANNELS)
        if isinstance(stored.colour, Coding) and (primaries := _primaries(page)):
            stored.colour = stored.colour._replace(primaries=primaries)
        if "TransferFunction" in page.tags and not page.iccprofile:
            stored.notes.append("Its transfer function was ignored.")
        return stored
