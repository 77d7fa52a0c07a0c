"""Which format a picture is written in: a given one, its own, or the smallest for browsers."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.keeping import Choice, Input, Reason, better_file
from ptorch_ptf.codecs.search import Encoded
from ptorch_ptf.codecs.settings import Compressed, Settings
from ptorch_ptf.compressing.plan import Rules
from ptorch_ptf.io.formats.registry import is_image, kind_of
from ptorch_ptf.io.inputs import HEAD, STANDARD, read_bytes
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.metadata.readers import read_metadata
from ptorch_ptf.io.video.sniffing import is_clip

AUTO, SAME = "auto", "same"
COPY = "copy"  # This stands for the codec of a file that is only copied.
_FOR_BROWSERS = ("avif", "webp", "jpeg", "png")
_CODECS_OF_KINDS = {"JPEG": "jpeg", "AVIF": "avif", "WebP": "webp", "JPEG XL": "jxl", "PNG": "png"}
_CODECS_OF_KINDS |= {".ptf": "adaptive"}


def codec_of(data: bytes) -> str | None:
    """The codec that writes files of the kind that starts with these bytes."""
    return _CODECS_OF_KINDS.get(kind_of(data) or "")


class Format(NamedTuple):
    """A codec's name, ``auto`` or ``same``. ``is_chosen`` says that an option has named it."""

    name: str
    is_chosen: bool

    @classmethod
    def of(cls, output: Path, codec: str | None, suffix: str | None) -> "Format":
        """From ``--codec``, or else from ``--format`` or from the output's suffix."""
        if codec and suffix and f".{suffix}" not in registry.load(codec).suffixes:
            raise ValueError(f"--codec {codec} does not write {suffix}. Leave one of the two out.")
        if suffix in (AUTO, SAME):
            return cls(suffix, is_chosen=True)
        name = codec or registry.name_for_suffix(f".{suffix}" if suffix else output.suffix)
        return cls(name, bool(codec or suffix))

    @property
    def is_open(self) -> bool:
        """Whether it depends on the picture."""
        return self.name in (AUTO, SAME)

    def _suffixes_for(self, source: Path) -> list[str]:
        if not self.is_open:
            return list(registry.load(self.name).suffixes[:1])
        head = b""
        with suppress(OSError):
            head = read_bytes(source, HEAD)
        own = registry.load(codec).suffixes if (codec := codec_of(head)) else ()
        usual = source.suffix if source.suffix.lower() in own or not own else own[0]
        if self.name == SAME or (head and is_clip(str(source))):
            return [usual]
        copy = [".gif"] if kind_of(head) == "GIF" else []
        return [*(registry.load(each).suffixes[0] for each in _FOR_BROWSERS), *copy]

    def _check_name(self, source: Path, output: Path) -> None:
        if str(output) == STANDARD:
            return
        if self.name == AUTO:
            raise ValueError(
                f"--format auto chooses the suffix. Name a folder, as in {output.stem}/."
            )
        if self.name == SAME:
            if output.suffix.lower() != (own := self._suffixes_for(source)[0]).lower():
                raise ValueError(f"{output} would be of its input's format. End it in {own}.")
        elif output.suffix.lower() not in (suffixes := registry.load(self.name).suffixes):
            others = ", .avif, .webp, .jxl or .png, in .ptf for the adaptive codec"
            others += ", or in .mp4 for a clip"
            ending = suffixes[0] + ("" if self.is_chosen else others)
            raise ValueError(f"{output} would hold {self.name}. End it in {ending}.")

    @property
    def rules(self) -> Rules:
        """Those for planning."""
        return Rules(is_image, self._suffixes_for, self._check_name)

    def only_copies(self, source: Path, data: bytes) -> bool:
        """Whether an input is an animation, or has to keep a format that we cannot write."""
        is_unwritable = self.name == SAME and codec_of(data) is None
        return is_unwritable or (self.is_open and is_clip(str(source)))

    def codecs_for(self, given: Input) -> list[str]:
        """The codecs to try."""
        own, picture = codec_of(given.data), given.picture
        if self.name != AUTO:
            return [own if self.name == SAME and own else self.name]

        def suits(name: str) -> bool:
            capabilities = registry.load(name).capabilities
            if name == "png":  # A lossless WebP is nearly always smaller than a new PNG.
                return own == name
            return (
                capabilities.alpha >= (picture.alpha is not None)
                and capabilities.hdr >= picture.is_hdr
            )

        return list(filter(suits, _FOR_BROWSERS)) or ["avif"]


def _choices(
    settings: Settings, codecs: list[str], given: Input, may_keep: bool
) -> Iterator[Choice]:
    """Each codec's file. An error is raised only if none has one."""
    errors = []
    for codec in codecs:
        try:
            yield better_file(replace(settings, codec=codec), given, may_keep=may_keep)
        except ValueError as error:
            errors.append(error)
    if len(errors) == len(codecs):
        raise errors[0]


def best_file(settings: Settings, codecs: list[str], given: Input, *, may_keep: bool) -> Choice:
    """The smallest of the codecs' files that meets the limits, or else the least visible one."""
    ours = [each for each in codecs if replace(settings, codec=each).has_made(given.mark)]

    def rank(choice: Choice) -> tuple[float, int]:
        file = choice.result.file
        is_met = any(settings.limits) and settings.is_met_by(file)
        return 0 if is_met else file.peak, len(file.data)

    is_ours = bool(ours) and may_keep
    choices = list(_choices(settings, ours if is_ours else codecs, given, may_keep))
    if len(codecs) > 1 and may_keep and kind_of(given.data) == "GIF":
        with suppress(ValueError):
            choices.append(copy_of(given.data, settings, given.metadata, Reason.SMALLER))
    return min(choices, key=rank)


def copy_of(data: bytes, settings: Settings, metadata: Metadata, reason: Reason) -> Choice:
    """An input as it is, or an error if that would let out more than this metadata."""
    if (own := read_metadata(data, "all", [])) != metadata and not own.is_only_density():
        raise ValueError(
            "It can only be copied, and has metadata. Pass --metadata all, or another --format."
        )
    file = Encoded(data, 0.0, 0, settings.distortion and 0.0)
    return Choice(COPY, Compressed(file, settings.evaluator()), reason)
