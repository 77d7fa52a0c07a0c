"""Which file to keep: a new encoding, or the input's own coded pixels."""

import math
from enum import Enum
from typing import NamedTuple

from ptorch_ptf.codecs import registry
from ptorch_ptf.codecs.search import Encoded, OutOfReach
from ptorch_ptf.codecs.settings import Compressed, Settings, on_the_host
from ptorch_ptf.io.formats.registry import decode_apart, kind_of
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.picture import Picture


class Reason(Enum):
    """Why an input's coded pixels were kept. Each value starts a sentence."""

    OURS = "The input is our own {kind} for this target"
    FITS = "The input already fits the size"
    SMALLER = "The input is a {kind} that would only grow"
    UNREACHABLE = "No new {kind} meets the target"
    UNWRITABLE = "We cannot write such a {kind}"


class Input(NamedTuple):
    """A file, its picture, the metadata to keep, and the note of how we made it, if we did."""

    data: bytes
    picture: Picture
    metadata: Metadata
    mark: bytes = b""


class Choice(NamedTuple):
    """A codec's file. If it has the input's coefficients, a reason says why."""

    codec: str
    result: Compressed
    reason: Reason | None = None
    is_recoded: bool = False


def _without_loss(settings: Settings, given: Input, *, is_ours: bool) -> Choice | None:
    """The input's coefficients in the codec's format, if they suit it and the limits."""
    codec, options = registry.load(settings.codec), settings.options
    if (reused := codec.reused(given.data, given.metadata, options)) is None:
        return None
    data = reused if is_ours else codec.recoded(reused, options)
    file, is_other_format = (
        Encoded(data, 0.0, 0, settings.distortion and 0.0),
        kind_of(data) != kind_of(given.data),
    )
    if is_other_format:  # Its decoder rounds the same coefficients in its own way.
        with on_the_host():
            found = settings.comparator.visibility(
                interpret(decode_apart(data, math.inf)), given.picture
            )
        file = file._replace(peak=found.peak, distortion=found.distortion)
    is_missed = settings.is_target_given and not settings.is_met_by(file)
    if is_missed or len(data) > (settings.max_bytes or math.inf):
        return None
    notes = (*given.picture.notes, *codec.notes_on(given.metadata))
    result = Compressed(file, settings.evaluator(), notes)
    return Choice(settings.codec, result, Reason.OURS, is_other_format or data != reused)


def better_file(settings: Settings, given: Input, *, may_keep: bool = True) -> Choice:
    """A new encoding, unless the input's own coded pixels do at least as well."""
    is_ours = settings.has_made(given.mark)
    kept = _without_loss(settings, given, is_ours=is_ours) if may_keep else None
    if kept and is_ours:  # Encoding it again would add a second loss to its first.
        return kept
    if kept and not any(settings.limits):
        return kept._replace(reason=Reason.FITS)
    try:
        new = settings.compress(given.picture, given.metadata)
    except OutOfReach:
        if kept:
            return kept._replace(reason=Reason.UNREACHABLE)
        raise
    if kept and len(kept.result.file.data) <= len(new.file.data):
        return kept._replace(reason=Reason.SMALLER)
    if kept and not settings.is_met_by(new.file):
        return kept._replace(reason=Reason.UNREACHABLE)
    return Choice(settings.codec, new)
