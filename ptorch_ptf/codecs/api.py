"""The public functions that encode an image to bytes and decode it again."""

import warnings

import torch
from torch import Tensor

from ptorch_ptf._core.inputs import (
    UNIT_RANGE,
    Range,
    as_batch,
    as_float,
    check_range,
    check_values,
    in_unit_range,
)
from ptorch_ptf._core.options import check_choice, positive
from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.settings import Settings, on_the_host
from ptorch_ptf.io.colour.spaces import HDR_SPACES, Display
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.stored import MAX_MEGAPIXELS, Stored, Unreadable
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.viewing import COLOR_SPACES, DESKTOP, ColorSpace, Viewing

_ROWS = 128  # So many are checked at once, to save memory.
_ROUNDING = 1e-3  # Of a code value. A step of 16 bits is four times as much.


def _as_bytes(image: Tensor) -> Tensor:
    """A float image as uint8 if that loses nothing, so that it is coded as one of 8 bits."""
    codes = torch.empty_like(image, dtype=torch.uint8)
    for rows, out in zip(image.split(_ROWS, 1), codes.split(_ROWS, 1), strict=True):
        scaled = 255 * rows
        out.copy_(scaled.round())
        if scaled.sub_(out).abs_().max() > _ROUNDING:
            return image
    return codes


def _as_picture(image: Tensor, space: ColorSpace, value_range: Range) -> Picture:
    """Check an image, and return it on the CPU as uint8 or float32."""
    image = in_unit_range(as_batch(image, "image").detach(), check_range(value_range))
    if len(image) != 1:
        raise ValueError(f"A file holds one image; got a batch of {len(image)}. Encode each alone.")
    check_values(image, "image", bounded=space != "linear")
    colour = image[0].cpu()
    if space == "linear":
        colour = as_float(colour, torch.float32)
        return Picture(colour, space=space, is_hdr=bool(colour.max() > 1), is_tagged=True)
    if colour.is_floating_point():
        colour = colour.float()
        least, most = colour.aminmax()
        colour = _as_bytes(colour.clamp(0, 1) if least < 0 or most > 1 else colour)
    return Picture(colour, space=space, is_hdr=space in HDR_SPACES, is_tagged=space != "srgb")


def _hdr_display(viewing: Viewing) -> Display:
    """The peak luminance is a PQ or HLG display's own, and that of white in any other space."""
    if isinstance(viewing, Viewing) and viewing.color_space in HDR_SPACES:
        return Display(peak=viewing.peak_luminance)
    return Display(getattr(viewing, "peak_luminance", DESKTOP.peak_luminance))


def encode(
    image: Tensor,
    *,
    codec: str = "jpeg",
    target: float | None = None,
    distortion: float | None = None,
    effort: str = "medium",
    max_bytes: int | None = None,
    method: str | None = None,
    transform: str | None = None,
    baseline: bool = False,
    model: AnyModel | None = None,
    viewing: Viewing = DESKTOP,
    value_range: Range = UNIT_RANGE,
) -> bytes:
    """Encode an image as the smallest file found whose loss is no more visible than ``target``.

    Args:
        image: ``(C, H, W)`` or a batch of one, on any device. Floats are clipped to [0, 1].
        codec: ``jpeg``, ``avif``, ``webp``, ``jxl`` or the lossless ``png``; or for
            a ``.ptf`` file ``adaptive``, ``ezw`` or ``spiht``.
        target: The highest peak, in JND, of the decoded image. By default it is 1, and if that is
            out of reach the best file comes with a warning. For ``ezw`` and ``spiht`` it is a
            coefficient bound: the highest ratio of any wavelet coefficient's error to its
            threshold. Their peak may be higher than that.
        distortion: The highest distortion, in JND, which is the more even dial for a loss that may
            be seen. It replaces the default target. Beside a given one, both limits hold.
        effort: ``low``, ``medium`` or ``high``. The last takes longer, for a smaller AVIF, WebP,
            JPEG XL or PNG.
        max_bytes: Without a target, find the least visible file of this size. With one, refuse
            a larger file.
        method: For ``jpeg``: ``optimised``, the default, ``peterson``, ``dctune`` or ``tran``.
        transform: For ``adaptive``: ``wavelet``, ``dct`` or ``qmf``.
        baseline: For ``jpeg``: write a sequential file, for decoders that need one.
        model: The model that measures visibility, in place of the codec's default.
        viewing: The viewing conditions. The file is tagged with their colour space, and a warning
            says what is lost if the format cannot hold it.
        value_range: The values of black and white in a float image, such as ``(-1, 1)``.

    Raises:
        ValueError: An option is wrong, or the target or the size is out of reach.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> image = torch.rand(3, 64, 64)
        >>> data = ptf.encode(image, target=2)
        >>> bool(ptf.compare(ptf.decode(data), image).peak <= 2)
        True
        >>> len(ptf.encode(image, max_bytes=2000)) <= 2000
        True
    """
    settings = Settings(
        codec=codec,
        target=target,
        distortion=distortion,
        effort=effort,
        max_bytes=max_bytes,
        method=method,
        transform=transform,
        model=model,
        viewing=viewing,
        baseline=baseline,
        hdr=_hdr_display(viewing),
    )
    picture = _as_picture(image, viewing.color_space, value_range)
    file, _, notes = settings.compress(picture, Metadata())
    if notes:
        warnings.warn(f"Encoding the image as {codec}: {' '.join(notes)}", stacklevel=2)
    return file.data


def decode_stored(data: bytes, *, partial: bool, max_megapixels: float) -> Stored:
    """Decode a file of any of the codecs, or raise ``Unreadable``."""
    positive("max_megapixels", max_megapixels)
    for codec in map(registry.load, registry.names()):
        if codec.recognises(data):
            with on_the_host():
                return codec.decode(data, partial=partial, max_megapixels=max_megapixels)
    raise Unreadable(
        "it is neither a .ptf file nor a JPEG, AVIF, WebP, JPEG XL or PNG. "
        "Use read_image for other formats"
    )


def decode_named(data: bytes, name: str, *, partial: bool, max_megapixels: float) -> Picture:
    """Decode a file to a picture, with ``name`` in any error."""
    try:
        with on_the_host():
            return interpret(decode_stored(data, partial=partial, max_megapixels=max_megapixels))
    except Unreadable as error:
        raise ValueError(f"Cannot decode {name}: {error}.") from error


def decode(
    data: bytes,
    *,
    partial: bool = False,
    max_megapixels: float = MAX_MEGAPIXELS,
    color_space: ColorSpace = "srgb",
    white_luminance: float = DESKTOP.peak_luminance,
) -> Tensor:
    """Decode the bytes of any codec's file to a ``(C, H, W)`` float32 image.

    As in :func:`read_image`, transparent pixels have white behind them.

    Args:
        data: The file.
        partial: Accept the first part of an ``ezw`` or ``spiht`` file, for a coarser picture.
        max_megapixels: A larger image is refused before it is decoded.
        color_space: The space of the result, as in :func:`read_image`.
        white_luminance: The cd/m² of SDR white and of 1 in ``linear``, as there.

    Raises:
        ValueError: The data is damaged, truncated, too large, or of a later format.

    Examples:
        >>> import torch, ptorch_ptf as ptf
        >>> data = ptf.encode(torch.rand(3, 32, 48))
        >>> image = ptf.decode(data)
        >>> image.shape, image.dtype
        (torch.Size([3, 32, 48]), torch.float32)
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(
            f"data must be bytes, not {type(data).__name__}. For a file, use Path.read_bytes()."
        )
    check_choice("color_space", color_space, COLOR_SPACES)
    display = Display(positive("white_luminance", white_luminance))
    picture = decode_named(bytes(data), "the data", partial=partial, max_megapixels=max_megapixels)
    with on_the_host():
        return as_float(picture.to(color_space, display).over(1.0, display), torch.float32)
