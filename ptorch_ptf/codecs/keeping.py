"""Which file to keep: a new encoding, or the input's own coded pixels."""

from ptorch_ptf.codecs.search import OutOfReach
from ptorch_ptf.codecs.settings import DEFAULT_TARGET, Compressed, Settings
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.picture import Picture


def better_file(
    settings: Settings, picture: Picture, metadata: Metadata, kept: Compressed | None
) -> Compressed:
    """A new encoding, unless ``kept``, from :meth:`Settings.reuse`, does at least as well."""
    # Encoding our own file again would add a second loss to its first.
    if kept and (settings.peak_target is None or settings.has_made(kept.file.data)):
        return kept
    try:
        new = settings.compress(picture, metadata)
    except OutOfReach:
        if kept:
            return kept
        raise
    is_met = new.file.peak <= (settings.target or DEFAULT_TARGET)
    return new if not kept or (is_met and len(new.file.data) < len(kept.file.data)) else kept
