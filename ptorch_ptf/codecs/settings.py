"""The options of an encoding, and the way from a picture to its file."""

import math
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
from ptorch_ptf.codecs.comparator import Comparator, Limits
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
    distortion: float | None = None
    effort: str = "medium"
    max_bytes: int | None = None
    method: str | None = None
    transform: str | None = None
    baseline: bool = False
    model: AnyModel | None = None
    viewing: Viewing = DESKTOP
    hdr: Display = field(default_factory=Display)

    def __post_init__(self) -> None:
        check_choice("codec", self.codec, registry.names())
        check_choice("effort", self.effort, registry.EFFORTS)
        for name in ("target", "distortion"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.distortion is not None and not self._codec.is_closed_loop:
            raise ValueError(
                f"{self.codec} has no search, so it cannot limit the distortion. Use target."
            )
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
    def options(self) -> Options:
        """Those that a codec's coder reads."""
        return Options(self.method, self.transform, self.baseline, self.effort)

    def evaluator(self) -> Evaluator:
        """Return the model that the target refers to, under the viewing conditions."""
        model = resolve(self._codec.default_model if self.model is None else self.model)
        return get_evaluator(self._codec.adapt_model(model, self.options), self.viewing)

    @property
    def is_target_given(self) -> bool:
        """Whether a miss is an error. A miss of the default target is only a warning."""
        return self.target is not None or self.distortion is not None

    @property
    def limits(self) -> Limits:
        """Those in force. There are none if only the size is limited."""
        if not self.is_target_given:
            return Limits(DEFAULT_TARGET if self.max_bytes is None else None)
        return Limits(*(None if x is None else float(x) for x in (self.target, self.distortion)))

    def is_met_by(self, file: Encoded) -> bool:
        """Whether a file keeps the limits, or the default target if there are none."""
        peak, distortion = self.limits if any(self.limits) else Limits(DEFAULT_TARGET)
        is_within = file.peak <= (peak or math.inf) and (file.distortion or 0) <= (
            distortion or math.inf
        )
        return is_within or not self._codec.is_closed_loop

    def conditions(self) -> str:
        """All but the target and the size that decides a file, with the model by its own name."""
        options = self.method or "optimised", self.transform, self.baseline
        viewing = float(self.viewing.ppd), float(self.viewing.peak_luminance)
        return repr((self.codec, options, repr(self.evaluator().model), viewing, self.hdr.peak))

    def with_former_default(self) -> "Settings":
        """What the same options meant before the default model changed."""
        is_default = self.model is None and self._codec.default_model == "default"
        return replace(self, model=FORMER_DEFAULT) if is_default else self

    @property
    def mark(self) -> bytes:
        """The lone limit as a float32, and a checksum of all else that decides a file."""
        (peak, distortion), conditions = self.limits, self.conditions()
        if distortion is not None:
            conditions += f", a distortion beside a peak of {peak}"
        return struct.pack(">fH", distortion or peak or 0, zlib.crc32(conditions.encode()) % 2**16)

    def has_made(self, mark: bytes) -> bool:
        """Whether a file with this mark is ours, to this target or a higher one."""
        marks = (each.mark for each in (self, self.with_former_default()))
        # Positive floats sort as their bytes do.
        return any(mark[4:] == own[4:] and mark[:4] >= own[:4] for own in marks)

    def _encode(self, original: Original) -> Encoded:
        codec, limit = self._codec, self.max_bytes
        new_coder = partial(codec.coder, original, self.options)
        limits = self.limits

        def tagged(data: bytes) -> bytes:
            data = codec.tagged(data, original)
            return codec.marked(data, self.mark) if any(limits) else data

        search = Search(new_coder, original.measure, tagged)
        if not any(limits):
            assert limit is not None
            return search.to_size(limit, original.image[0, 0].numel())
        file = codec.meet_target(search, limits)
        if limit is not None and len(file.data) > limit:
            raise OutOfReach(
                f"The target takes {len(file.data)} bytes, and {limit} are allowed. "
                "Raise one of the two, or leave the target out to get the best file of that size."
            )
        return file

    @property
    def comparator(self) -> Comparator:
        """What measures a decoded file."""
        viewing = replace(self.viewing, color_space="srgb")
        return Comparator(self.evaluator().model, viewing, self.hdr, self.limits)

    def compress(self, picture: Picture, metadata: Metadata) -> Compressed:
        """Encode one picture. If the default target is out of reach, the best file has a note."""
        with on_the_host():
            original = prepare(picture, self.comparator, self._codec.capabilities, metadata)
            notes = (*original.notes, *self._codec.notes_on(original.metadata))
            try:
                file = self._encode(original)
            except OutOfReach as error:
                if self.is_target_given or error.best is None:
                    raise
                file = error.best
                notes += (
                    f"A peak of {DEFAULT_TARGET:g} JND is out of reach, so this is the best file "
                    f"found, at {file.peak:.2f}. AVIF and JPEG XL can go further.",
                )
        return Compressed(file, original.evaluator, notes)
