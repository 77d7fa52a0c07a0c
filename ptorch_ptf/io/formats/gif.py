"""GIF, with the colour profile that an extension may hold."""

from ptorch_ptf.io.formats import pillow
from ptorch_ptf.io.stored import Stored, check_covered, colour_tag

_PROFILE = b"\x21\xff\x0bICCRGBG1012"
_PIXELS_A_BYTE = 2731  # At most: a code of 12 bits stands for up to 4096 pixels.


def read(data: bytes, max_megapixels: float) -> Stored:
    """Decode a still GIF."""
    with pillow.opened(data, "GIF", max_megapixels) as image:
        left, top, right, bottom = getattr(image, "dispose_extent", (0, 0, *image.size))
        held = min((right - left) * (bottom - top), _PIXELS_A_BYTE * len(data))
        check_covered(image.width * image.height, held)
        stored = pillow.decode(image)
    if _PROFILE in data:
        at, blocks = data.index(_PROFILE) + len(_PROFILE), []
        with colour_tag("ICCRGBG1"):
            while count := data[at]:
                blocks.append(data[at + 1 : at + 1 + count])
                at += 1 + count
        stored.tag(b"".join(blocks))
        stored.unlike_browsers.append("Its profile was applied, which browsers ignore in a GIF.")
    return stored
