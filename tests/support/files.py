"""Writers of test files, and the standards' formulas. None of this uses the library."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import png

# The x and y of red, green and blue.
REC_709 = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06)
P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06)
ADOBE = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06)
REC_2020 = (0.708, 0.292, 0.17, 0.797, 0.131, 0.046)
D65 = (0.3127, 0.329)


def srgb_to_linear(code):
    return np.where(code <= 0.04045, code / 12.92, ((code + 0.055) / 1.055) ** 2.4)


def linear_to_srgb(light):
    return np.where(light <= 0.0031308, 12.92 * light, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055)


def pq(luminance):
    power = (luminance / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(luminance):
    """For ``(H, W, 3)`` light on a display of 1000 cd/m²."""
    scene = luminance / 1000 * (luminance / 1000 @ [[0.2627], [0.678], [0.0593]]) ** (-1 / 6)
    upper = 0.17883277 * np.log(np.abs(12 * scene - 0.28466892)) + 0.55991073
    return np.where(scene <= 1 / 12, np.sqrt(3 * scene), upper)


def in_primaries(light, primaries):
    """Rec. 709 light in other primaries with the same white."""

    def to_xyz(points):
        x, y = np.reshape([*points, *D65], (4, 2)).T
        columns = np.stack([x / y, np.ones(4), (1 - x - y) / y])
        return columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3])

    return light @ np.linalg.solve(to_xyz(primaries), to_xyz(REC_709)).T


def profile(primaries, gamma=None):
    """An ICC profile, by default with sRGB's curve."""
    curve = None if gamma else srgb_to_linear(np.linspace(0, 1, 4096)).astype("f4")
    points = np.c_[np.reshape(primaries, (3, 2)), np.ones(3)].ravel().tolist()
    return imagecodecs.cms_profile(
        "rgb", whitepoint=[*D65, 1.0], primaries=points, gamma=gamma, transferfunction=curve
    )


def codes(values, bits):
    return np.rint(values * (2**bits - 1)).astype("u2" if bits > 8 else "u1")


def png_file(samples, **chunks):
    """RGB or RGBA samples at their type's depth, with further chunks after the header."""
    height, width, channels = samples.shape
    writer = png.Writer(
        width, height, greyscale=False, alpha=channels == 4, bitdepth=8 * samples.itemsize
    )
    file = io.BytesIO()
    writer.write(file, samples.reshape(height, -1).tolist())
    extra = io.BytesIO()
    for name, contents in chunks.items():
        png.write_chunk(extra, name.encode(), contents)
    return file.getvalue()[:33] + extra.getvalue() + file.getvalue()[33:]


def iccp(icc):
    return b"name\0\0" + zlib.compress(icc)


def exr_file(channels, *, origin=(0, 0), shown=None, **attributes):
    """An uncompressed scan-line OpenEXR of floats, from planes by name."""
    names, (height, width) = sorted(channels), next(iter(channels.values())).shape
    window = (*origin, origin[0] + width - 1, origin[1] + height - 1)
    listed = b"".join(name.encode() + b"\0" + struct.pack("<4i", 2, 0, 1, 1) for name in names)
    header = {
        "channels": ("chlist", listed + b"\0"),
        "compression": ("compression", b"\0"),
        "dataWindow": ("box2i", struct.pack("<4i", *window)),
        "displayWindow": ("box2i", struct.pack("<4i", *(shown or window))),
        "lineOrder": ("lineOrder", b"\0"),
        "pixelAspectRatio": ("float", struct.pack("<f", 1)),
        "screenWindowCenter": ("v2f", bytes(8)),
        "screenWindowWidth": ("float", struct.pack("<f", 1)),
    }
    for name, values in attributes.items():
        header[name] = (name if len(values) > 1 else "float", np.array(values, "<f4").tobytes())
    data = b"v/1\x01\x02\0\0\0"
    for name, (kind, value) in header.items():
        data += f"{name}\0{kind}\0".encode() + struct.pack("<i", len(value)) + value
    rows = np.stack([channels[name] for name in names], 1).astype("<f4")
    lines = [
        struct.pack("<2i", origin[1] + y, row.nbytes) + row.tobytes() for y, row in enumerate(rows)
    ]
    offsets = len(data) + 1 + 8 * height + len(lines[0]) * np.arange(height)
    return data + b"\0" + offsets.astype("<u8").tobytes() + b"".join(lines)


def rgb_exr(light, **options):
    return exr_file(dict(zip("RGB", np.moveaxis(light, 2, 0), strict=True)), **options)


def pfm_file(light, order="<"):
    height, width, _ = light.shape
    header = f"PF\n{width} {height}\n{-1 if order == '<' else 1}.0\n"
    return header.encode() + light[::-1].astype(f"{order}f4").tobytes()


def radiance_file(light, header="", axes="-Y {} +X {}"):
    exponents = np.frexp(light.max(2, keepdims=True))[1]
    pixels = np.dstack([np.ldexp(light, 8 - exponents), exponents + 128]).astype("u1")
    lines = f"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n{header}\n{axes.format(*light.shape[:2])}\n"
    return lines.encode() + pixels.tobytes()


def heic_file(samples, bits, **options):
    import pillow_heif

    mode = "RGBA"[: samples.shape[2]] + (f";{bits}" if bits > 8 else "")
    file = io.BytesIO()
    options = {"quality": -1, "chroma": 444, "matrix_coefficients": 0, **options}
    pillow_heif.from_bytes(mode, samples.shape[1::-1], samples.tobytes()).save(file, **options)
    return file.getvalue()
