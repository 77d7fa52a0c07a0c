"""The picture to be encoded: the samples that a format can hold, and how a decoding is scored."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from torch import Tensor

from ptorch_ptf.codecs.comparator import Comparator, Visibility
from ptorch_ptf.engine.evaluator import Evaluator, get_evaluator
from ptorch_ptf.io.colour import cms, profiles
from ptorch_ptf.io.colour.icc import profile_of
from ptorch_ptf.io.colour.spaces import HDR_SPACES, SDR_SPACES, Display, for_showing
from ptorch_ptf.io.interpret import interpret
from ptorch_ptf.io.metadata.fields import Metadata
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.stored import Stored


class Capabilities(NamedTuple):
    """What a format can hold beside opaque sRGB, EXIF and XMP."""

    profile: bool = True
    grey: bool = True
    alpha: bool = False
    hdr: bool = False
    jpeg_segments: bool = False


@dataclass(frozen=True)
class Original:
    """A picture as one format will hold it.

    Attributes:
        picture: The reference, without whatever the format had to lose.
        comparator: What measures a decoding against that.
        coded: The samples to encode. Its ``space`` is the nearest that has a name.
        profile: The ICC profile that the file is to carry. sRGB and HDR have none.
        metadata: What else it is to carry.
        notes: Full sentences on what was lost.
    """

    picture: Picture
    comparator: Comparator
    coded: Picture
    profile: bytes = b""
    metadata: Metadata = field(default_factory=Metadata)
    notes: tuple[str, ...] = ()

    @property
    def image(self) -> Tensor:
        """The ``(1, C, H, W)`` colour samples, uint8 or float32."""
        return self.coded.colour[None]

    @property
    def evaluator(self) -> Evaluator:
        """The comparator's model, set to look at those samples."""
        model, viewing, hdr, _ = self.comparator
        if self.coded.space in HDR_SPACES:
            viewing = replace(hdr.viewing(self.coded.space), ppd=viewing.ppd)
        elif model.any_color_space:
            viewing = replace(viewing, color_space=self.coded.space)
        return get_evaluator(model, viewing)

    def measure(self, decoded: Tensor | Picture) -> Visibility:
        """The visibility of the error in a decoded file, or in opaque samples like ``image``."""
        if isinstance(decoded, Tensor) and self.profile:
            stored = Stored(decoded[0].permute(1, 2, 0).numpy(), colour=self.profile)
            decoded = replace(interpret(stored), alpha=self.coded.alpha)
        elif isinstance(decoded, Tensor):
            decoded = replace(self.coded, colour=decoded[0])
        return self.comparator.visibility(decoded, self.picture)


def _narrowest(picture: Picture, display: Display) -> Picture:
    """An SDR picture in the narrowest named space that holds its colours, if it is in none."""
    if len(picture.colour) == 1:
        return picture.to("srgb", display)
    if picture.space in SDR_SPACES:
        return picture
    fitting = (space for space in SDR_SPACES if picture.fits(space, display))
    return picture.to(next(fitting, SDR_SPACES[-1]), display)


def _keeps_profile(picture: Picture, capabilities: Capabilities) -> bool:
    """Whether the file's own samples and profile suit a lossy format of 8 bits."""
    if picture.profiled is None or not capabilities.profile or picture.is_hdr:
        return False
    samples, profile = picture.profiled
    is_held = len(samples) == 3 or (len(samples) == 1 and capabilities.grey)
    is_own = cms.channels_of(profile) == len(samples)
    return is_held and is_own and picture.space != "srgb" and profiles.is_perceptual(profile)


def _tone_mapped(picture: Picture, display: Display) -> Picture:
    light = picture.to("linear", display)
    note = "It is HDR, and was tone-mapped to sRGB. Write .avif or .jxl to keep its range."
    colour = for_showing(light.colour, display.viewing("linear"))
    return Picture(colour, picture.alpha, notes=(*picture.notes, note))


def on_background(picture: Picture, background: Tensor, display: Display) -> Picture:
    """A picture made opaque by an sRGB ``(C, 1, 1)`` colour behind it."""
    if picture.alpha is None:
        return picture
    shown = picture if picture.is_hdr else _narrowest(picture, display)
    colour, profiled = shown.over(background, display), None
    if picture.profiled is not None and shown.space == picture.space:
        profiled = picture.profiled._replace(samples=colour)
    return replace(shown, colour=colour, alpha=None, profiled=profiled, untagged=None)


def fitted_to_format(
    picture: Picture, capabilities: Capabilities, display: Display
) -> tuple[Picture, Picture, bytes]:
    """Keep a picture's own samples and colour space where a format can, or else the nearest.

    Returns the ``picture``, the ``coded`` and the ``profile`` of an :class:`Original`.
    """
    if picture.is_hdr and not capabilities.hdr:
        picture = _tone_mapped(picture, display)
    if _keeps_profile(picture, capabilities):
        assert picture.profiled is not None
        samples, profile = picture.profiled
        space = picture.space if picture.space in SDR_SPACES else "srgb"
        return picture, Picture(samples, picture.alpha, space, notes=picture.notes), profile
    if picture.is_hdr:
        coded = picture if picture.space in HDR_SPACES else picture.to("rec2020-pq", display)
    else:
        coded = (
            _narrowest(picture, display) if capabilities.profile else picture.to("srgb", display)
        )
    is_clipped, is_wide = coded.notes != picture.notes, coded.space in SDR_SPACES[1:]
    return coded if is_clipped else picture, coded, profile_of(coded.space) if is_wide else b""


def prepare(
    picture: Picture, comparator: Comparator, capabilities: Capabilities, metadata: Metadata
) -> Original:
    """Fit a picture and its metadata to a format, with a note on each loss."""
    reference, coded, profile = fitted_to_format(
        picture, capabilities, Display(comparator.hdr.white)
    )
    notes = list(coded.notes)
    if reference is not picture:
        change = "tone-mapped" if picture.is_hdr and not capabilities.hdr else "clipped"
        notes.append(f"The stated peak refers to the {change} picture, and not to the input.")
    if picture.profiled is not None and len(picture.profiled.samples) == 4:
        notes.append(f"Its CMYK was converted to {coded.space}, and its profile was dropped.")
    if metadata.segments and not capabilities.jpeg_segments:
        notes.append("Its comments and IPTC data were dropped: this format holds EXIF and XMP.")
    metadata = metadata.upright(notes, density_in_exif=not capabilities.jpeg_segments)
    return Original(reference, comparator, coded, profile, metadata, tuple(notes))
