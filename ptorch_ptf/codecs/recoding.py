"""Other libraries' lossless recoders. They parse an input, so they can run in a helper process."""

from importlib.util import find_spec

_PNG_LEVELS = {"low": 1, "medium": 3, "high": 6}


def rescanned(jpeg: bytes) -> bytes:
    """A JPEG with the same coefficients and segments, in mozjpeg's progressive scans."""
    from mozjpeg_lossless_optimization import COPY_MARKERS, optimize

    return bytes(optimize(jpeg, copy=COPY_MARKERS.ALL))


def jpeg_as_jxl(jpeg: bytes) -> bytes:
    """A JPEG XL file from which the JPEG can be restored byte for byte."""
    import imagecodecs

    try:
        return bytes(imagecodecs.jpegxl_encode_jpeg(jpeg, numthreads=1))
    except imagecodecs.JpegxlError as error:
        raise ValueError(str(error)) from error


def optimised_png(png: bytes, effort: str) -> bytes:
    """The same pixels and chunks after oxipng, if that is installed."""
    if find_spec("oxipng") is None:
        return png
    import oxipng

    try:
        return min(png, oxipng.optimize_from_memory(png, level=_PNG_LEVELS[effort]), key=len)
    except oxipng.PngError as error:
        raise ValueError(str(error)) from error
