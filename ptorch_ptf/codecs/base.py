"""The interface that every codec implements."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from torch import Tensor

from ptorch_ptf._observer import Observer
from ptorch_ptf.codecs import container, search
from ptorch_ptf.codecs.search import Coder, Encoded, Measure
from ptorch_ptf.models import Model


class Options(NamedTuple):
    """The options that only some codecs have, already checked. None selects the default."""

    method: str | None = None
    transform: str | None = None


class Codec(ABC):
    """A file format, with the means to encode and decode it. It holds no state of any image.

    Attributes:
        name: The codec's name in the registry.
        suffixes: The suffixes of its files, the usual one first.
        default_model: The model that the target refers to if the caller names none.
        reuses_input: Whether ``ptf compress`` copies an input that is already in this format
            when encoding it again would not make it smaller.
    """

    suffixes: ClassVar[tuple[str, ...]]
    default_model: ClassVar[str] = "default"
    reuses_input: ClassVar[bool] = False

    def __init__(self, name: str) -> None:
        self.name = name

    def adapt_model(self, model: Model, options: Options) -> Model:
        """Return the model as the options modify it. Most codecs leave it unchanged."""
        return model

    @abstractmethod
    def coder(self, image: Tensor, observer: Observer, options: Options) -> Coder:
        """Prepare to encode one ``(1, C, H, W)`` image, which is uint8 or float32 on the CPU."""

    def meet_target(self, coder: Coder, measure: Measure, target: float) -> Encoded:
        """Encode to the user's ``target``, which by default is the highest peak in JND."""
        return search.to_peak(coder, measure, peak_target=target)

    @abstractmethod
    def recognises(self, data: bytes) -> bool:
        """Tell from a file's first bytes whether this codec decodes it."""

    @abstractmethod
    def decode(self, data: bytes, *, partial: bool, max_megapixels: float) -> Tensor:
        """Decode a recognised file to ``(C, H, W)`` uint8 or float32, or raise ``Unreadable``."""


class ContainerCodec(Codec):
    """A codec whose payload is stored in a ``.ptf`` file.

    Its name also needs a number in ``container.CODECS``, which is part of the format.

    Attributes:
        embedded: Whether a prefix of the payload decodes to a coarser picture.
    """

    suffixes = (".ptf",)
    embedded: ClassVar[bool] = False

    def recognises(self, data: bytes) -> bool:
        """Raises ``Unreadable`` for a ``.ptf`` file whose header names no known codec."""
        return data.startswith(container.MAGIC) and container.codec_of(data) == self.name

    def decode(self, data: bytes, *, partial: bool, max_megapixels: float) -> Tensor:
        contents = container.unpack(
            data, embedded=self.embedded, partial=partial, max_megapixels=max_megapixels
        )
        return self.decode_payload(contents)[0]

    @abstractmethod
    def decode_payload(self, contents: container.Contents) -> Tensor:
        """Decode a checked file to a ``(1, C, H, W)`` uint8 image."""
