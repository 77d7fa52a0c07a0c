"""The options of an encoding, and the way from a picture to its file."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import NamedTuple

import torch

from ptorch_ptf._core.options import check_choice, positive
from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.base import Codec, Options
from ptorch_ptf.codecs.comparator import Comparator
from ptorch_ptf.codecs.original import Original, prepare
from ptorch_ptf.codecs.search import Encoded, OutOfReach, Search
from ptorch_ptf.engine.evaluator import Evaluator, get_evaluator
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import FORMER_DEFAULT, resolve
from ptorch_ptf.viewing import DESKTOP, Viewing

DEFAULT_TARGET = 1.0


@contextmanager
def on_the_host() -> Iterator[None]:
    """Compute in float32 on the CPU without gradients, whatever modes the caller has set."""
    # Naming the device slows every operator, so it is done only where it is needed.
    device = nullcontext() if torch.get_default_device().type == "cpu" else torch.device("cpu")
    with torch.inference_mode(False), torch.no_grad(), torch.autocast("cpu", enabled=False), device:
        yield


class Compressed(NamedTuple):
    """A file, the model and conditions of its peak, and full sentences on what it lacks."""

    file: Encoded
    evaluator: Evaluator
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of an encoding, checked before any image is read.

    ``viewing`` is for an SDR picture, and ``hdr`` for any other.
    """

    codec: str
    target: float | None = None
    max_bytes: int | None = None
    method: str | None = None
    transform: str | None = None
    baseline: bool = False
    model: AnyModel | None = None
    viewing: Viewing = DESKTOP
    hdr: Display = field(default_factory=Display)

    def __post_init__(self) -> None:
        check_choice("codec", self.codec, registry.names())
        if self.target is not None:
            positive("target", self.target)
        size = self.max_bytes
        if size is not None and (not isinstance(size, Integral) or size is True or size < 1):
            raise ValueError(f"max_bytes must be a whole number of at least 1; got {size!r}.")
        for option in ("method", "transform"):
            if getattr(self, option) is not None:
                registry.check_option(self.codec, option, getattr(self, option))
        if self.baseline and self.codec != "jpeg":
            raise ValueError("Only jpeg has a baseline form. Leave that option out.")
        if self.model == "default" == self._codec.default_model:
            object.__setattr__(self, "model", None)
        if self.model is not None:  # A module's values are read once.
            object.__setattr__(self, "model", resolve(self.model))
        self.evaluator()

    @property
    def _codec(self) -> Codec:
        return registry.load(self.codec)

    @property
    def _options(self) -> Options:
        return Options(self.method, self.transform, self.baseline)

    def evaluator(self) -> Evaluator:
        """Return the model that the target refers to, under the viewing conditions."""
        model = resolve(self._codec.default_model if self.model is None else self.model)
        return get_evaluator(self._codec.adapt_model(model, self._options), self.viewing)

    @property
    def peak_target(self) -> float | None:
        """The target in force, which is None if only the size is limited."""
        if self.target is None and self.max_bytes is not None:
            return None
        return float(self.target or DEFAULT_TARGET)

    def conditions(self) -> str:
        """All but the target and the size that decides a file, with the model by its own name."""
        options = self.method or "optimised", self.transform, self.baseline
        viewing = float(self.viewing.ppd), float(self.viewing.peak_luminance)
        return repr((self.codec, options, repr(self.evaluator().model), viewing, self.hdr.peak))

    def with_former_default(self) -> "Settings":
        """What the same options meant before the default model changed."""
        is_default = self.model is None and self._codec.default_model == "default"
        return replace(self, model=FORMER_DEFAULT) if is_default else self

    def _mark(self, target: float) -> bytes:
        """The target as a float32, and a checksum of the conditions."""
        return struct.pack(">fH", target, zlib.crc32(self.conditions().encode()) % 2**16)

    def has_made(self, data: bytes) -> bool:
        """Whether a file of this codec is ours, to this target or a higher one."""
        found, meanings = self._codec.mark_of(data), (self, self.with_former_default())
        marks = (each._mark(self.peak_target or 0) for each in meanings)
        # Positive floats sort as their bytes do.
        return any(found[4:] == own[4:] and found[:4] >= own[:4] for own in marks)

    def _encode(self, original: Original) -> Encoded:
        codec, limit = self._codec, self.max_bytes
        new_coder = partial(codec.coder, original, self._options)
        target = self.peak_target

        def tagged(data: bytes) -> bytes:
            data = codec.tagged(data, original)
            return data if target is None else codec.marked(data, self._mark(target))

        search = Search(new_coder, original.measure, tagged)
        if target is None:
            assert limit is not None
            return search.to_size(limit, original.image[0, 0].numel())
        file = codec.meet_target(search, target)
        if limit is not None and len(file.data) > limit:
            raise OutOfReach(
                f"The target takes {len(file.data)} bytes, and {limit} are allowed. "
                "Raise one of the two, or leave the target out to get the best file of that size."
            )
        return file

    def compress(self, picture: Picture, metadata: Metadata) -> Compressed:
        """Encode one picture. If the default target is out of reach, the best file has a note."""
        comparator = Comparator(
            self.evaluator().model, replace(self.viewing, color_space="srgb"), self.hdr
        )
        with on_the_host():
            original = prepare(picture, comparator, self._codec.capabilities, metadata)
            notes = (*original.notes, *self._codec.notes_on(original.metadata))
            try:
                file = self._encode(original)
            except OutOfReach as error:
                if self.target is not None or error.best is None:
                    raise
                file = error.best
                notes += (
                    f"A peak of {DEFAULT_TARGET:g} JND is out of reach, so this is the best file "
                    f"found, at {file.peak:.2f}. AVIF and JPEG XL can go further.",
                )
        return Compressed(file, original.evaluator, notes)

    def reuse(self, data: bytes, picture: Picture, metadata: Metadata) -> Compressed | None:
        """An input's own coded pixels with this metadata, if they suit the codec and the size."""
        reused = self._codec.reused(data, metadata, self._options)
        if reused is None or len(reused) > (self.max_bytes or len(reused)):
            return None
        notes = (*picture.notes, *self._codec.notes_on(metadata))
        return Compressed(Encoded(reused, 0.0), self.evaluator(), notes)
