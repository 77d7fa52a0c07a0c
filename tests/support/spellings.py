"""One picture in every input format, with each way to state its orientation, alpha and colour."""

import io
import struct

import imagecodecs
import numpy as np
import pillow_jxl  # noqa: F401
import tifffile
from PIL import Image, PngImagePlugin

from tests.support import files

XMP_TURN = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/'
    b'22-rdf-syntax-ns#"><rdf:Description xmlns:tiff="http://ns.adobe.com/tiff/1.0/" '
    b'tiff:Orientation="6"/></rdf:RDF></x:xmpmeta>'
)
_y, _x = np.mgrid[:24, :32]
RGB = np.dstack([40 + 6 * _x, 30 + 8 * _y, 200 - 3 * _x - 3 * _y]).astype("u1")
RGBA = np.dstack([RGB, np.clip(8 * _x + 4, 0, 255).astype("u1")])
ADOBE = files.profile(files.ADOBE, 2.2)


def saved(samples, kind, mode=None, **options):
    image = Image.fromarray(samples)
    (image.convert(mode) if mode else image).save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def tiff_file(samples, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, samples, **{"photometric": "rgb", **options})
    return file.getvalue()


def turn(code):
    exif = Image.Exif()
    exif[0x0112] = code
    return exif.tobytes()


def avif(samples=RGB, **options):
    return saved(samples, "AVIF", quality=100, subsampling="4:4:4", **options)


def coded_avif(primaries, transfer, matrix=6, bits=8):
    samples = files.codes(RGB / 255, bits)
    points = {"primaries": primaries, "transfer": transfer, "matrix": matrix}
    return bytes(
        imagecodecs.avif_encode(
            samples, 99, speed=10, bitspersample=bits, pixelformat="yuv444", **points
        )
    )


def without_box(data, name):
    return data.replace(name, b"free", 1)


def after_the_pixels(data):
    """A PNG whose second chunk is moved to its end."""
    end = 45 + int.from_bytes(data[33:37])
    return data[:33] + data[end:-12] + data[33:end] + data[-12:]


def png_text(name, text):
    (texts := PngImagePlugin.PngInfo()).add_itxt(name, text)
    return saved(RGB, "PNG", pnginfo=texts)


def bmp(samples, profile=b""):
    """With the latest header, and masks for four channels."""
    pixels = samples[::-1, :, [2, 1, 0, 3]].tobytes()
    header = struct.pack("<IiiHHII16x", 124, 32, 24, 1, 32, 3, len(pixels))
    header += struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000)
    header += (b"DEBM" if profile else b"BGRs") + bytes(48)
    header += struct.pack("<4I", 4, 124 + len(pixels), len(profile), 0)
    return (
        b"BM" + struct.pack("<I4xI", 138 + len(pixels + profile), 138) + header + pixels + profile
    )


def gif_with(profile):
    data = saved(RGB, "GIF")
    parts = (profile[start : start + 255] for start in range(0, len(profile), 255))
    extension = b"\x21\xff\x0bICCRGBG1012" + b"".join(bytes([len(p)]) + p for p in parts) + b"\0"
    start = 13 + 3 * 2 ** (data[10] % 8 + 1)
    return data[:start] + extension + data[start:]


def for_browsers():
    """Files that a browser can show, by name."""
    points = struct.pack(">8I", *(round(1e5 * x) for x in (*files.D65, *files.P3)))
    gamma, exif = (lambda value: struct.pack(">I", round(1e5 / value))), turn(6)[6:]
    made = {
        "plain.png": files.png_file(RGB),
        "deep.png": files.png_file(files.codes(RGB / 255, 16)),
        "alpha.png": files.png_file(RGBA),
        "key.png": files.png_file(RGB, tRNS=struct.pack(">3H", *RGB[0, 0])),
        "palette alpha.png": saved(RGBA, "PNG", "P"),
        "grey alpha.png": saved(RGBA, "PNG", "LA"),
        "exif.png": files.png_file(RGB, eXIf=exif),
        "late exif.png": after_the_pixels(files.png_file(RGB, eXIf=exif)),
        "xmp.png": png_text("XML:com.adobe.xmp", XMP_TURN),
        "text exif.png": png_text("Raw profile type exif", f"exif {len(exif)} {exif.hex()}"),
        "gamma 1.png": files.png_file(RGB, gAMA=gamma(1)),
        "gamma 1.8.png": files.png_file(RGB, gAMA=gamma(1.8)),
        "gamma 2.2.png": files.png_file(RGB, gAMA=gamma(2.2)),
        "primaries.png": files.png_file(RGB, cHRM=points),
        "gamma and primaries.png": files.png_file(RGB, gAMA=gamma(2.2), cHRM=points),
        "srgb over gamma.png": files.png_file(RGB, gAMA=gamma(1), sRGB=b"\0"),
        "profile.png": files.png_file(RGB, iCCP=files.iccp(ADOBE)),
        "limited.png": files.png_file(RGB, cICP=bytes([1, 13, 0, 0])),
        "xmp.jpeg": saved(RGB, "JPEG", quality=100, xmp=XMP_TURN),
        "small xmp.jpeg": saved(RGB, "JPEG", quality=30, xmp=XMP_TURN, optimize=True),
        "profile.jpeg": saved(RGB, "JPEG", quality=100, icc_profile=ADOBE),
        "cmyk.jpeg": saved(RGB, "JPEG", "CMYK", quality=100),
        "rgb.jpeg": saved(RGB, "JPEG", quality=100, keep_rgb=True),
        "exif.webp": saved(RGB, "WEBP", lossless=True, exif=turn(6)),
        "xmp.webp": saved(RGB, "WEBP", lossless=True, xmp=XMP_TURN),
        "alpha.webp": saved(RGBA, "WEBP", quality=95),
        "profile.webp": saved(RGB, "WEBP", lossless=True, icc_profile=ADOBE),
        "xmp.avif": avif(xmp=XMP_TURN),
        "limited.avif": avif(range="limited"),
        "limited in its header.avif": without_box(avif(range="limited"), b"colr"),
        "grey.avif": saved(RGB, "AVIF", "L", quality=100, subsampling="4:0:0", range="limited"),
        "profile.avif": avif(icc_profile=ADOBE),
        "deep.avif": coded_avif(1, 13, bits=10),
        "p3 in its header.avif": without_box(coded_avif(12, 13), b"colr"),
        "linear in its header.avif": without_box(coded_avif(1, 8), b"colr"),
        "video.avif": coded_avif(9, 14, 9),
        "601.avif": coded_avif(6, 6, 6),
        "alpha.bmp": bmp(RGBA),
        "profile.bmp": bmp(RGBA | np.array([0, 0, 0, 255], "u1"), ADOBE),
        "key.gif": saved(RGB, "GIF", transparency=3),
        "profile.gif": gif_with(ADOBE),
        "exif.jxl": saved(RGB, "JXL", lossless=True, exif=turn(6)),
        "alpha.jxl": saved(RGBA, "JXL", lossless=True),
    }
    made |= {f"exif {n}.jpeg": saved(RGB, "JPEG", quality=100, exif=turn(n)) for n in range(2, 9)}
    made |= {f"turned {n}.avif": avif(exif=turn(n)) for n in range(2, 9)}
    made |= {f"matrix {n}.avif": coded_avif(1, 13, n) for n in (1, 2, 8, 9)}
    for code in (1, 2, *range(4, 16), 17):
        made[f"curve {code}.avif"] = coded_avif(1, code)
        made[f"curve {code}.png"] = files.png_file(RGB, cICP=bytes([1, code, 0, 1]))
    return made


def for_others():
    """Files that no browser shows, each with a PNG of what it holds."""
    plain, clear, light = files.png_file(RGB), files.png_file(RGBA), files.srgb_to_linear(RGB / 255)
    turned = files.png_file(np.rot90(RGB, -1))
    return {
        "exif.tif": (saved(RGB, "TIFF", exif=turn(6)), turned),
        "xmp.tif": (saved(RGB, "TIFF", tiffinfo={700: XMP_TURN}), plain),
        "alpha.tif": (saved(RGBA, "TIFF"), clear),
        "exif.heic": (files.heic_file(RGB, 8, exif=turn(6)), turned),
        "alpha.heic": (files.heic_file(RGBA, 8), clear),
        "alpha.jp2": (saved(RGBA, "JPEG2000"), clear),
        "plain.ppm": (saved(RGB, "PPM"), plain),
        "light.pfm": (files.pfm_file(light), plain),
        "light.exr": (files.rgb_exr(light), plain),
        "light.hdr": (files.radiance_file(light), plain),
    }
