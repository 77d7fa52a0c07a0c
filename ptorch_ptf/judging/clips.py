"""From two files of video to the frames that a person would compare."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain, product, zip_longest

from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.scaling import enlarged
from ptorch_ptf.io.stored import Unreadable
from ptorch_ptf.io.video.conversion import picture_of, upright_size
from ptorch_ptf.io.video.decoding import decode_clip
from ptorch_ptf.io.video.frames import Description, End, Frame, Tags
from ptorch_ptf.io.video.tags import assumptions, rival_tags, usual_tags
from ptorch_ptf.judging.views import View, check_sizes, mean_square
from ptorch_ptf.viewing import ColorSpace, Viewing

_BETTER = 0.8  # A borrowed tag is given up if that lowers the first frame's error to this share.


class Clip:
    """An open file, with its description and its first frame.

    Attributes:
        count: The frames that have passed.
        coded_size: The bytes of its video, once all of them have.
        is_uneven: Whether any of those came half a frame away from its time at a constant rate.
    """

    def __init__(self, path: str, max_megapixels: float, closer: ExitStack) -> None:
        self.path, self.count, self.coded_size, self.is_uneven = path, 0, 0, False
        self._items = closer.enter_context(closing(decode_clip(path, max_megapixels)))
        description, first = next(self._items), next(self._items)
        assert isinstance(description, Description)
        assert isinstance(first, Frame)
        self.description, self.first = description, first
        self.size = upright_size(first, description)

    def frames(self) -> Iterator[Frame]:
        """All the frames. This can be gone through once."""
        for item in chain([self.first], self._items):
            if isinstance(item, End):
                self.coded_size = item.size
            elif isinstance(item, Frame):
                if item.time is not None and self.first.time is not None:
                    place = (item.time - self.first.time) * self.description.rate
                    self.is_uneven |= abs(place - self.count) > 0.5
                self.count += 1
                yield item

    def picture(self, frame: Frame, tags: Tags) -> Picture:
        """One of its frames under these tags."""
        try:
            return picture_of(frame, self.description, tags)
        except Unreadable as error:
            raise ValueError(f"Cannot read {self.path}: {error}.") from error


class ClipPair:
    """A test and its reference, which agree in size and in rate, under one set of conditions.

    Args:
        test: One clip.
        reference: The other.
        viewing: The conditions for a pair of SDR clips.
        hdr: The display for a pair with an HDR clip.
        may_scale: Whether a smaller test is enlarged.
    """

    def __init__(
        self, test: Clip, reference: Clip, viewing: Viewing, hdr: Display, *, may_scale: bool
    ) -> None:
        self.test, self.reference, self._clips = test, reference, (test, reference)
        self._sizing = check_sizes(
            (test.path, reference.path), test.size, reference.size, may_scale=may_scale
        )
        self._check_rates()
        self._sdr, self._hdr = Display(viewing.peak_luminance), hdr
        self._tags = self._likeliest_tags()
        first = self._pictures((test.first, reference.first), self._tags)
        space, display = self._conditions(first)
        self.viewing = replace(display.viewing(space), ppd=viewing.ppd)

    def _check_rates(self) -> None:
        ours, theirs = (clip.description for clip in self._clips)
        if abs(ours.rate / theirs.rate - 1) > max(ours.rate_error, theirs.rate_error):
            raise ValueError(
                f"{self.test.path} has {ours.rate:.5g} frames a second but {self.reference.path} "
                f"has {theirs.rate:.5g}. Convert one to the other's rate, or correct its header."
            )

    def _pictures(self, frames: tuple[Frame, ...], tags: tuple[Tags, ...]) -> list[Picture]:
        test, reference = map(Clip.picture, self._clips, frames, tags)
        return [enlarged(test, self.reference.size) if self._sizing else test, reference]

    def _conditions(self, pictures: list[Picture]) -> tuple[ColorSpace, Display]:
        """No later frame is known yet, so the space must hold whatever either clip could."""
        display = self._hdr if any(each.is_hdr for each in pictures) else self._sdr
        return pictures[0].space if pictures[0].space == pictures[1].space else "linear", display

    def _view(self, pictures: list[Picture], space: ColorSpace | None = None) -> View:
        own, display = self._conditions(pictures)
        channels = max(len(picture.colour) for picture in pictures)
        return View(
            *(p.to(space or own, display).colour.expand(channels, -1, -1) for p in pictures)
        )

    def _likeliest_tags(self) -> tuple[Tags, ...]:
        """A gap in one file's tags is filled from the other's, unless the first frames deny it."""
        rivals = (
            dict.fromkeys(
                usual_tags(tags, own.first, self.reference.size)
                for tags in rival_tags(own.description, other.description.tags)
            )
            for own, other in (self._clips, self._clips[::-1])
        )
        choices, first = list(product(*rivals)), tuple(clip.first for clip in self._clips)
        if len(choices) == 1:
            return choices[0]
        errors = [mean_square(*self._view(self._pictures(first, c), "linear")) for c in choices]
        return next(
            c for c, error in zip(choices, errors, strict=True) if _BETTER * error <= min(errors)
        )

    def _frames(self) -> Iterator[tuple[Frame, Frame]]:
        for test, reference in zip_longest(*(clip.frames() for clip in self._clips)):
            if test is not None and reference is not None:
                yield test, reference
        if self.test.count != self.reference.count:
            raise ValueError(
                f"{self.test.path} has {self.test.count} frames but {self.reference.path} has "
                f"{self.reference.count}. Cut them to the same frames."
            )

    def seem_unequal(self) -> bool:
        """Whether the containers count different numbers of frames."""
        return len({clip.description.length for clip in self._clips} - {None}) > 1

    def check_counts(self) -> None:
        """Go through both without converting a frame, and refuse them if their counts differ."""
        for _ in self._frames():
            pass

    def views(self) -> Iterator[View]:
        """Each pair of frames, as they are shown."""
        return (self._view(self._pictures(frames, self._tags)) for frames in self._frames())

    def notes(self) -> list[str]:
        """Full sentences on what was assumed or found, once the frames have passed."""
        roles: dict[str, str] = {}
        for role, clip, tags in zip(("Test", "Reference"), self._clips, self._tags, strict=True):
            own = [*assumptions(clip.description.tags, tags, clip.first), *clip.description.notes]
            own += ["Its frames come at uneven times, and were paired in order."] * clip.is_uneven
            roles |= {note: "Each clip" if note in roles else role for note in own}
        return [self._sizing] * bool(self._sizing) + [f"{r}: {note}" for note, r in roles.items()]
