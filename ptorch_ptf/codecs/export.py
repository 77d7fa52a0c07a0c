"""A decoded picture as an 8-bit file of a lossless format."""

import io
from dataclasses import replace

import torch
from PIL import PngImagePlugin

from ptorch_ptf.codecs.original import Capabilities, fitted_to_format, on_background
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.formats import container
from ptorch_ptf.io.picture import Picture


def exported(picture: Picture, source: bytes, kind: str) -> tuple[bytes, tuple[str, ...]]:
    """The file in one of Pillow's formats, and full sentences on what it lacks.

    It is sRGB if that holds the picture. PNG and TIFF keep a wider space with its profile, and
    alpha. PNG also keeps the metadata of a ``.ptf`` file, which no other program can read.
    """
    is_rich = kind in ("PNG", "TIFF")
    if picture.alpha is not None and not is_rich:
        picture = on_background(picture, torch.ones(1), Display())
        picture = replace(picture, notes=(*picture.notes, "White was put behind its transparency."))
    needs_profile = is_rich and not picture.fits("srgb", Display())
    _, coded, profile = fitted_to_format(picture, Capabilities(profile=needs_profile), Display())
    image = to_pillow(coded.colour)
    if coded.alpha is not None:
        image.putalpha(to_pillow(coded.alpha))
    options: dict[str, object] = {"icc_profile": profile} if profile else {}
    if kind == "PNG" and source.startswith(container.MAGIC):
        _, exif, xmp = container.tags_of(source)
        options |= {"exif": exif, "pnginfo": (texts := PngImagePlugin.PngInfo())}
        if xmp:
            texts.add_itxt("XML:com.adobe.xmp", xmp)
    image.save(file := io.BytesIO(), format=kind, **options)
    return file.getvalue(), coded.notes
