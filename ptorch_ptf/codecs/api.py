"""Images to bytes and back."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from numbers import Integral

import torch
from torch import Tensor

from ptorch_ptf._inputs import as_batch, as_float, check_values
from ptorch_ptf._observer import Observer, observer
from ptorch_ptf._options import check_choice
from ptorch_ptf.codecs import container, search
from ptorch_ptf.codecs.adaptive import optimised as adaptive
from ptorch_ptf.codecs.adaptive import syntax
from ptorch_ptf.codecs.adaptive.hontsch_karam import HontschKaramCoder
from ptorch_ptf.codecs.embedded import coder as embedded
from ptorch_ptf.codecs.jpeg import optimised, published
from ptorch_ptf.codecs.search import Coder, Encoded
from ptorch_ptf.io.formats import JPEG_SIGNATURE
from ptorch_ptf.io.read import load_file
from ptorch_ptf.io.stored import MAX_MEGAPIXELS, Unreadable
from ptorch_ptf.models import HontschKaram, Model
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.viewing import DESKTOP, Viewing, positive

_OWN_MODELS = {
    "jpeg": "default",
    "adaptive": "default",
    "ezw": "hahn-mathews-empirical",
    "spiht": "hahn-mathews",
}
_PUBLISHED = {
    "peterson": published.PetersonMatrices,
    "dctune": published.DCTune,
    "tran": published.Prequantized,
}


@contextmanager
def _on_the_host() -> Iterator[None]:
    """Plain float32 on the CPU, whatever modes the caller has set."""
    # Naming the device slows every operator, so it is done only where it is needed.
    place = nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
    with torch.inference_mode(False), torch.no_grad(), torch.autocast("cpu", enabled=False), place:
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
        check_choice("codec", self.codec, list(_OWN_MODELS))
        if self.target is not None:
            positive("target", self.target)
        size = self.max_bytes
        if size is not None and (not isinstance(size, Integral) or size is True or size < 1):
            raise ValueError(f"max_bytes must be a whole number of at least 1; got {size!r}.")
        for name, owner, choices in (
            ("method", "jpeg", ["optimised", *_PUBLISHED]),
            ("transform", "adaptive", list(syntax.TRANSFORMS)),
        ):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
                if self.codec != owner:
                    raise ValueError(f"Only {owner} has a choice of {name}. Leave it out.")
        self.observer()

    def observer(self) -> Observer:
        """The model that the target refers to."""
        model = resolve(_OWN_MODELS[self.codec] if self.model is None else self.model)
        if isinstance(model, HontschKaram) and self.transform is not None:
            model = replace(model, transform=syntax.TRANSFORMS[self.transform])
        return observer(model, self.viewing)

    def _coder(self, image: Tensor, observer: Observer) -> Coder:
        if self.method in _PUBLISHED:
            return _PUBLISHED[self.method](image, self.viewing)
        if self.codec == "jpeg":
            return optimised.OptimisedCoder(image, observer)
        if self.codec != "adaptive":
            return embedded.EmbeddedCoder(image, observer, self.codec)
        if not isinstance(observer.model, HontschKaram):
            return adaptive.OptimisedCoder(image, observer, self.transform or "wavelet")
        for name, transform in syntax.TRANSFORMS.items():
            if repr(transform) == repr(observer.model.transform):
                return HontschKaramCoder(image, observer, name)
        raise ValueError(
            f"The format has no place for {observer.model.transform}. "
            f"Set transform to one of: {', '.join(syntax.TRANSFORMS)}."
        )

    def compress(self, image: Tensor) -> Encoded:
        """One image's file, with its peak."""
        image, observer = _one_image(image), self.observer()
        with _on_the_host():
            coder, look = self._coder(image, observer), search.looking_at(image, observer)
            if self.target is None and self.max_bytes is not None:
                return search.to_size(coder, look, self.max_bytes, image[0, 0].numel())
            target = self.target or 1.0
            if isinstance(coder, embedded.EmbeddedCoder):
                result = search.measured(coder, look, target)
            else:
                result = search.to_target(coder, look, target)
        if self.max_bytes is not None and len(result.data) > self.max_bytes:
            raise search.OutOfReach(
                f"The target takes {len(result.data)} bytes, and {self.max_bytes} are allowed. "
                "Raise one of the two, or leave the target out to get the best file of that size."
            )
        return result


def _one_image(image: Tensor) -> Tensor:
    """A ``(1, C, H, W)`` image on the host, uint8 or float32 within [0, 1]."""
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
    """The smallest file found whose loss is no more visible than ``target``.

    Args:
        image: ``(C, H, W)`` or a batch of one, on any device. Floats are clipped to [0, 1].
        codec: ``jpeg``; or for a ``.ptf`` file ``adaptive``, ``ezw`` or ``spiht``.
        target: The highest peak, in JND, of the decoded pixels; by default 1. For ``ezw`` and
            ``spiht``, the highest ratio of any coefficient's error to its threshold.
        max_bytes: Without a target, find the least visible file of this size. With one, refuse
            a larger file.
        method: For ``jpeg``: ``optimised``, the default, ``peterson``, ``dctune`` or ``tran``.
        transform: For ``adaptive``: ``wavelet``, ``dct`` or ``qmf``.
        model: The judge, in place of the codec's own.
        viewing: The viewing conditions.

    Raises:
        ValueError: An option is wrong, or the target or the size is out of reach.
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


def decode_named(data: bytes, name: str, *, partial: bool, max_megapixels: float) -> Tensor:
    """:func:`decode`, with a name for its errors, and uint8 where that holds the pixels."""
    positive("max_megapixels", max_megapixels)
    try:
        if data.startswith(JPEG_SIGNATURE):
            return load_file(io.BytesIO(data), max_megapixels).colour
        contents = container.unpack(data, partial=partial, max_megapixels=max_megapixels)
        with _on_the_host():
            return (syntax if contents.codec == "adaptive" else embedded).decode(contents)[0]
    except Unreadable as error:
        raise ValueError(f"Cannot decode {name}: {error}.") from error


def decode(data: bytes, *, partial: bool = False, max_megapixels: float = MAX_MEGAPIXELS) -> Tensor:
    """The ``(C, H, W)`` float32 image of a ``.ptf`` file's or a JPEG's bytes.

    Args:
        data: The file.
        partial: Accept the first part of an ``ezw`` or ``spiht`` file, for a coarser picture.
        max_megapixels: A larger image is refused before it is decoded.

    Raises:
        ValueError: The data is damaged, truncated, too large, or of a later format.
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(
            f"data must be bytes, not {type(data).__name__}. For a file, use Path.read_bytes()."
        )
    pixels = decode_named(bytes(data), "the data", partial=partial, max_megapixels=max_megapixels)
    return as_float(pixels, torch.float32)
