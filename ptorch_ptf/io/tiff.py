"""TIFF: Pillow up to 8 bits a sample, and tifffile above."""

from typing import BinaryIO

import numpy as np

from ptorch_ptf.io import pillow
from ptorch_ptf.io.stored import Stored, Unreadable, check_size, check_standard_range, check_still

_COLOUR_CHANNELS = {"MINISWHITE": 1, "MINISBLACK": 1, "RGB": 3, "SEPARATED": 4}
_PREMULTIPLIED, _STRAIGHT = 1, 2


def read(file: BinaryIO, kind: str, max_megapixels: float) -> Stored:
    """Decode the one full-size page of a TIFF."""
    import tifffile

    with tifffile.TiffFile(file) as tiff:
        page = tiff.pages.first
        check_size(page.imagewidth, page.imagelength, max_megapixels)
        check_still(sum(not other.aspage().is_reduced for other in tiff.pages) > 1)
        check_standard_range(page.sampleformat == tifffile.SAMPLEFORMAT.IEEEFP)
        if page.bitspersample <= 8:
            return pillow.read(file, kind, max_megapixels)
        model = tifffile.PHOTOMETRIC(page.photometric).name
        if model not in _COLOUR_CHANNELS or page.sampleformat != tifffile.SAMPLEFORMAT.UINT:
            raise Unreadable(f"its deep {model} samples are not supported. Save unsigned RGB")
        samples = page.asarray()
        samples = np.atleast_3d(np.moveaxis(samples, 0, -1) if page.axes[0] == "S" else samples)
        samples = samples.astype(np.float32) / np.float32(2**page.bitspersample - 1)
        channels = _COLOUR_CHANNELS[model]
        stored = Stored(samples[..., :channels], profile=page.iccprofile, weak=channels == 1)
        if page.extrasamples and page.extrasamples[0] in (_PREMULTIPLIED, _STRAIGHT):
            stored.alpha = samples[..., channels]
            if page.extrasamples[0] == _PREMULTIPLIED:
                stored.samples = stored.samples / np.maximum(stored.alpha[..., None], 1e-9)
                stored.samples = stored.samples.clip(0, 1)
        if model == "MINISWHITE":
            stored.samples = 1 - stored.samples
        stored.orientation = int(page.tags.valueof("Orientation", 1))
        return stored
