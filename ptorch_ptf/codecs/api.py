"""The public functions that encode an image to bytes and decode it again."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from numbers import Integral

import torch
from torch import Tensor

from ptorch_ptf._inputs import as_batch, as_float, check_values
from ptorch_ptf._observer import Observer, get_observer
from ptorch_ptf._options import check_choice
from ptorch_ptf.codecs import registry, search
from ptorch_ptf.codecs.base import Options
from ptorch_ptf.codecs.search import Encoded
from ptorch_ptf.io.stored import MAX_MEGAPIXELS, Unreadable
from ptorch_ptf.models import Model
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.viewing import DESKTOP, Viewing, positive

_CODECS = {name: registry.load(name) for name in registry.names()}
_DEFAULT_TARGET = 1.0


@contextmanager
def _on_the_host() -> Iterator[None]:
    """Compute in float32 on the CPU without gradients, whatever modes the caller has set."""
    # Naming the device slows every operator, so it is done only where it is needed.
    device = nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
    with torch.inference_mode(False), torch.no_grad(), torch.autocast("cpu", enabled=False), device:
        yield


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of :func:`encode`, checked before any image is read."""

    codec: str
    target: float | None = None
    max_bytes: int | None = None
    method: str | None = None
    transform: str | None = None
    model: str | Model | None = None
    viewing: Viewing = DESKTOP

    def __post_init__(self) -> None:
        check_choice("codec", self.codec, _CODECS)
        if self.target is not None:
            positive("target", self.target)
        size = self.max_bytes
        if size is not None and (not isinstance(size, Integral) or size is True or size < 1):
            raise ValueError(f"max_bytes must be a whole number of at least 1; got {size!r}.")
        for option, value in self._options._asdict().items():
            if value is not None:
                registry.check_option(self.codec, option, value)
        if (space := self.observer().viewing.color_space) != "srgb":
            raise ValueError(f"The codecs write sRGB files, not {space}. Convert the image first.")

    @property
    def _options(self) -> Options:
        return Options(self.method, self.transform)

    def observer(self) -> Observer:
        """Return the model that the target refers to, under the viewing conditions."""
        codec = _CODECS[self.codec]
        model = resolve(codec.default_model if self.model is None else self.model)
        return get_observer(codec.adapt_model(model, self._options), self.viewing)

    def compress(self, image: Tensor) -> Encoded:
        """Encode one image, and return the file with its peak."""
        image, codec, observer = _one_image(image), _CODECS[self.codec], self.observer()
        with _on_the_host():
            coder = codec.coder(image, observer, self._options)
            measure = search.visibility_measure(image, observer)
            if self.target is None and self.max_bytes is not None:
                return search.to_size(coder, measure, self.max_bytes, image[0, 0].numel())
            result = codec.meet_target(coder, measure, self.target or _DEFAULT_TARGET)
        if self.max_bytes is not None and len(result.data) > self.max_bytes:
            raise search.OutOfReach(
                f"The target takes {len(result.data)} bytes, and {self.max_bytes} are allowed. "
                "Raise one of the two, or leave the target out to get the best file of that size."
            )
        return result


def _one_image(image: Tensor) -> Tensor:
    """Check an image, and return it on the CPU as ``(1, C, H, W)`` uint8 or float32 in [0, 1]."""
    image = as_batch(image, "image").detach()
    if len(image) != 1:
        raise ValueError(f"A file holds one image; got a batch of {len(image)}. Encode each alone.")
    check_values(image, "image")
    return image.cpu() if image.dtype == torch.uint8 else image.cpu().float().clamp(0, 1)


def encode(
    image: Tensor,
    *,
    codec: str = "jpeg",
    target: float | None = None,
    max_bytes: int | None = None,
    method: str | None = None,
    transform: str | None = None,
    model: str | Model | None = None,
    viewing: Viewing = DESKTOP,
) -> bytes:
    """Encode an image as the smallest file found whose loss is no more visible than ``target``.

    Args:
        image: ``(C, H, W)`` or a batch of one, on any device. Floats are clipped to [0, 1].
        codec: ``jpeg``; or for a ``.ptf`` file ``adaptive``, ``ezw`` or ``spiht``.
        target: The limit on visibility, by default 1. For ``jpeg`` and ``adaptive`` it is a peak
            target: the highest value, in JND, of the decoded image's visibility map. For ``ezw``
            and ``spiht`` it is a coefficient bound: the highest ratio of any wavelet
            coefficient's error to its threshold. Their peak may be higher than that.
        max_bytes: Without a target, find the least visible file of this size. With one, refuse
            a larger file.
        method: For ``jpeg``: ``optimised``, the default, ``peterson``, ``dctune`` or ``tran``.
        transform: For ``adaptive``: ``wavelet``, ``dct`` or ``qmf``.
        model: The model that measures visibility, in place of the codec's default.
        viewing: The viewing conditions.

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
        max_bytes=max_bytes,
        method=method,
        transform=transform,
        model=model,
        viewing=viewing,
    )
    return settings.compress(image).data


def decode_pixels(data: bytes, *, partial: bool, max_megapixels: float) -> Tensor:
    """Decode like :func:`decode`, but raise ``Unreadable`` and leave 8-bit pixels as uint8."""
    positive("max_megapixels", max_megapixels)
    for codec in _CODECS.values():
        if codec.recognises(data):
            with _on_the_host():
                return codec.decode(data, partial=partial, max_megapixels=max_megapixels)
    raise Unreadable("it is neither a .ptf file nor a JPEG. Use read_image for other formats")


def decode_named(data: bytes, name: str, *, partial: bool, max_megapixels: float) -> Tensor:
    """:func:`decode_pixels` with ``name`` in its errors."""
    try:
        return decode_pixels(data, partial=partial, max_megapixels=max_megapixels)
    except Unreadable as error:
        raise ValueError(f"Cannot decode {name}: {error}.") from error


def decode(data: bytes, *, partial: bool = False, max_megapixels: float = MAX_MEGAPIXELS) -> Tensor:
    """Decode the bytes of a ``.ptf`` file or a JPEG to a ``(C, H, W)`` float32 image.

    Args:
        data: The file.
        partial: Accept the first part of an ``ezw`` or ``spiht`` file, for a coarser picture.
        max_megapixels: A larger image is refused before it is decoded.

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
    pixels = decode_named(bytes(data), "the data", partial=partial, max_megapixels=max_megapixels)
    return as_float(pixels, torch.float32)
