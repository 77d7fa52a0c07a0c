"""The interface that every codec implements."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

from torch import Tensor

from ptorch_ptf.codecs.coder import Coder
from ptorch_ptf.codecs.comparator import Limits
from ptorch_ptf.codecs.original import Capabilities, Original
from ptorch_ptf.codecs.search import Encoded, Search
from ptorch_ptf.io.formats import container
from ptorch_ptf.io.formats import registry as formats
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.metadata.readers import read_metadata
from ptorch_ptf.io.stored import Stored
from ptorch_ptf.models import Model


class Options(NamedTuple):
    """The options that only some codecs use, already checked. None selects the default."""

    method: str | None = None
    transform: str | None = None
    baseline: bool = False
    effort: str = "medium"


class Codec(ABC):
    """A file format, with the means to encode and decode it. It holds no state of any image.

    Attributes:
        name: The codec's name in the registry.
        suffixes: The suffixes of its files, the usual one first.
        default_model: The model that the target refers to if the caller names none.
        capabilities: What its files can hold.
        is_closed_loop: Whether its encoder measures its candidates, and so can limit any score.
    """

    suffixes: ClassVar[tuple[str, ...]]
    default_model: ClassVar[str] = "default"
    capabilities: ClassVar[Capabilities] = Capabilities()
    is_closed_loop: ClassVar[bool] = True

    def __init__(self, name: str) -> None:
        self.name = name

    def adapt_model(self, model: Model, options: Options) -> Model:
        """Return the model as the options modify it. Most codecs leave it unchanged."""
        return model

    @abstractmethod
    def coder(self, original: Original, options: Options) -> Coder:
        """Prepare to encode one picture."""

    def tagged(self, data: bytes, original: Original) -> bytes:
        """Add the profile and the metadata to a file, if the coder has not."""
        return data

    def marked(self, data: bytes, mark: bytes) -> bytes:
        """Note in a file how it was made, if its format has room for that."""
        return data

    def mark_of(self, data: bytes) -> bytes:
        """That note in one of this format's files, or nothing."""
        return b""

    def notes_on(self, metadata: Metadata) -> list[str]:
        """Say what the format loses of this metadata, beyond what ``capabilities`` tells."""
        return []

    def meet_target(self, search: Search, limits: Limits) -> Encoded:
        """Encode to the user's limits."""
        return search.to_limits(limits)

    def reused(self, data: bytes, metadata: Metadata, options: Options) -> bytes | None:
        """An input's own coded pixels with this metadata, if they can stand for an encoding."""
        if not self.recognises(data):
            return None
        # A file in which no metadata is found may still have some that is malformed or unknown.
        is_all_kept = metadata != Metadata() and read_metadata(data, "all", []) == metadata
        return data if is_all_kept else self.with_only(data, metadata)

    def with_only(self, data: bytes, metadata: Metadata) -> bytes | None:
        """One of this format's files with this EXIF and XMP in place of all its own metadata.

        It must still be shown the same way up. None says that this cannot be done.
        """
        return None

    def recoded(self, data: bytes, options: Options) -> bytes:
        """A file from :meth:`reused`, with the same coefficients in as few bytes as can be."""
        return data

    @abstractmethod
    def recognises(self, data: bytes) -> bool:
        """Tell from a file's first bytes whether this codec decodes it."""

    @abstractmethod
    def decode(self, data: bytes, *, partial: bool, max_megapixels: float) -> Stored:
        """Decode a recognised file, or raise ``Unreadable``."""


class StandardCodec(Codec):
    """A codec whose files are read as any other image is.

    Attributes:
        kind: The format's name in ``io.formats``.
    """

    kind: ClassVar[str]

    def recognises(self, data: bytes) -> bool:
        return formats.kind_of(data) == self.kind

    def decode(self, data: bytes, *, partial: bool, max_megapixels: float) -> Stored:
        return formats.decode_apart(data, max_megapixels)


class ContainerCodec(Codec):
    """A codec whose payload is stored in a ``.ptf`` file.

    Each of its syntaxes starts with its name, and has a number in ``container.SYNTAXES``.

    Attributes:
        embedded: Whether a prefix of the payload decodes to a coarser picture.
    """

    suffixes = (".ptf",)
    embedded: ClassVar[bool] = False

    def tagged(self, data: bytes, original: Original) -> bytes:
        tags = container.Tags(original.profile, original.metadata.exif, original.metadata.xmp)
        return container.tagged(data, tags)

    def with_only(self, data: bytes, metadata: Metadata) -> bytes:
        tags = container.tags_of(data)._replace(exif=metadata.exif, xmp=metadata.xmp)
        return container.tagged(data, tags)

    def recognises(self, data: bytes) -> bool:
        """Raises ``Unreadable`` for a ``.ptf`` file whose header names no known codec."""
        return data.startswith(container.MAGIC) and container.syntax_of(data).startswith(self.name)

    def decode(self, data: bytes, *, partial: bool, max_megapixels: float) -> Stored:
        contents = container.unpack(
            data, embedded=self.embedded, partial=partial, max_megapixels=max_megapixels
        )
        stored = Stored(self.decode_payload(contents)[0].permute(1, 2, 0).numpy())
        stored.tag(contents.tags.profile)
        return stored

    @abstractmethod
    def decode_payload(self, contents: container.Contents) -> Tensor:
        """Decode a checked file to a ``(1, C, H, W)`` uint8 image."""
