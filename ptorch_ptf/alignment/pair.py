"""From two sources to the frames that a person would compare."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product, zip_longest
from typing import Any

from ptorch_ptf._core.planar import PlanarFrame
from ptorch_ptf.alignment.display import (
    Conditions,
    DisplayedPair,
    FramePair,
    common_display,
    mean_square,
    on_backgrounds,
)
from ptorch_ptf.alignment.offset import OffsetCheck
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.scaling import enlarged
from ptorch_ptf.io.source import Interpretation, Source
from ptorch_ptf.io.video.clip import Clip

_ROLES = ("test", "reference")
# A clip's tag is not borrowed from the other clip if that lowers the error to this share or less.
# The first frames are all the evidence that there is, so a small difference does not count.
_CLEARLY_BETTER = 0.8


def _check_sizes(test: Source, reference: Source, *, may_scale: bool) -> list[str]:
    """Refuse two sizes that differ, or return a note if the test is to be enlarged."""
    if test.size == reference.size:
        return []
    ours, theirs = (f"{width}x{height}" for height, width in (test.size, reference.size))
    is_smaller = test.size[0] <= reference.size[0] and test.size[1] <= reference.size[1]
    if may_scale and is_smaller:
        return [f"The test was enlarged from {ours} to {theirs}."]
    hint = " In ptf score, --scale enlarges the test." if is_smaller else ""
    raise ValueError(
        f"{test.name} is {ours} but {reference.name} is {theirs}. "
        f"Crop or resize them to one size.{hint}"
    )


def _check_kinds(test: Source, reference: Source) -> None:
    for clip, other in ((test, reference), (reference, test)):
        if clip.frame_rate and not other.frame_rate:
            raise ValueError(
                f"{clip.name} is a clip but {other.name} is a still picture. Give two of a kind."
            )


def _check_rates(test: Source, reference: Source) -> None:
    ours, theirs = test.frame_rate, reference.frame_rate
    if ours and theirs and abs(ours / theirs - 1) > max(test.rate_error, reference.rate_error):
        raise ValueError(
            f"{test.name} has {ours:.5g} frames a second but {reference.name} has {theirs:.5g}. "
            "Convert one to the other's rate, or correct its header."
        )


class AlignedPair:
    """A test and its reference that agree in size, in frame rate and in colour space.

    Attributes:
        is_clip: Whether they are clips.
        viewing: The conditions under which their frames are seen.
    """

    def __init__(self, test: Source, reference: Source, conditions: Conditions) -> None:
        _check_kinds(test, reference)
        self._notes = _check_sizes(test, reference, may_scale=conditions.may_scale)
        _check_rates(test, reference)
        self.test, self.reference, self._conditions = test, reference, conditions
        self.is_clip = reference.frame_rate is not None
        self._interpretations = self._likeliest_interpretations()
        first = self._pictures((test.first, reference.first), self._interpretations)
        self._space, self._display = common_display(first, conditions, more_follow=self.is_clip)
        self.viewing = replace(self._display.viewing(self._space), ppd=conditions.viewing.ppd)
        converted = [picture.to(self._space, self._display) for picture in first]
        self._picture_notes = [picture.notes for picture in converted]
        self._first, self._offset = converted, OffsetCheck()
        is_as_coded = all(each.space == self._space != "linear" for each in first)
        self._formats = [way.planar for way in self._interpretations if way.planar]
        self._is_planar = is_as_coded and len(self._formats) == 2 and test.size == reference.size

    def _pictures(self, frames: Sequence[Any], ways: Sequence[Interpretation]) -> list[Picture]:
        test, reference = (way.picture_of(frame) for way, frame in zip(ways, frames, strict=True))
        if self.test.size != self.reference.size:
            test = enlarged(test, self.reference.size)
        return [test, reference]

    def _first_error(self, ways: Sequence[Interpretation]) -> float:
        pictures = self._pictures((self.test.first, self.reference.first), ways)
        _, display = common_display(pictures, self._conditions, more_follow=True)
        converted = (each.to("linear" if self.is_clip else "srgb", display) for each in pictures)
        return mean_square(*(picture.over(0) for picture in converted))

    def _likeliest_interpretations(self) -> tuple[Interpretation, ...]:
        """Each source's likeliest, unless the first frames agree better under others."""
        test, reference, size = self.test, self.reference, self.reference.size
        choices = list(
            product(test.interpretations(reference, size), reference.interpretations(test, size))
        )
        if len(choices) == 1:
            return choices[0]
        errors = list(map(self._first_error, choices))
        margin = _CLEARLY_BETTER if self.is_clip else 1.0
        return next(c for c, e in zip(choices, errors, strict=True) if margin * e <= min(errors))

    def paired_frames(self) -> Iterator[tuple[Any, Any]]:
        """The frames as they were decoded. Unequal numbers of them are refused at the end."""
        tests = references = 0
        for test, reference in zip_longest(self.test.frames(), self.reference.frames()):
            tests, references = tests + (test is not None), references + (reference is not None)
            if tests == references:
                yield test, reference
        if tests != references:
            raise ValueError(
                f"{self.test.name} has {tests} frames but {self.reference.name} has {references}. "
                "Cut them to the same frames."
            )

    def still(self) -> list[DisplayedPair]:
        """A pair of pictures as it is shown, on two backgrounds if it is transparent."""
        return on_backgrounds(self._first, self._display)

    def frames(self) -> Iterator[FramePair]:
        """Each pair of two clips' frames, as planes if the kernels can take those."""
        assert isinstance(self.test, Clip)
        assert isinstance(self.reference, Clip)
        self._first = []
        for index, (test, reference) in enumerate(self.paired_frames()):
            time = index / (self.reference.frame_rate or 1)
            self._offset.add(self.test.thumbnail(test), self.reference.thumbnail(reference))
            if self._is_planar:
                new, old = map(PlanarFrame, (test.planes, reference.planes), self._formats)
                yield FramePair(new, old, time)
                continue
            pictures = self._pictures((test, reference), self._interpretations)
            converted = [picture.to(self._space, self._display) for picture in pictures]
            yield FramePair(*on_backgrounds(converted, self._display)[0], time)

    def notes(self) -> list[str]:
        """Full sentences on what was assumed, changed or found, once the frames have passed."""
        notes, labelled = [*self._offset.notes(), *self._notes], list[tuple[str, str]]()
        sources = (self.test, self.reference)
        for role, source, way, of_picture in zip(
            _ROLES, sources, self._interpretations, self._picture_notes, strict=True
        ):
            if way.is_tag_ignored:
                notes.append(
                    f"The {role}'s gamma or grey profile was ignored: the other file dropped it."
                )
            for note in (*way.assumptions, *source.notes(), *of_picture):
                if self.is_clip and ("Test", note) in labelled:
                    labelled[labelled.index(("Test", note))] = "Each clip", note
                else:
                    labelled.append((role.capitalize(), note))
        return notes + [f"{label}: {note}" for label, note in labelled]
