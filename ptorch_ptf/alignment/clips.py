"""Two clips that also agree in time."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing

from ptorch_ptf._core.planar import PlanarFrame
from ptorch_ptf.alignment.clip_colours import averaged, likeliest_interpretations
from ptorch_ptf.alignment.display import Conditions, FramePair, on_backgrounds
from ptorch_ptf.alignment.offset import REACH, OffsetCheck
from ptorch_ptf.alignment.pair import AlignedPair
from ptorch_ptf.alignment.timeline import Shown, Timeline
from ptorch_ptf.io.inputs import is_stream
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Interpretation, Source
from ptorch_ptf.io.video.clip import Clip
from ptorch_ptf.io.video.frames import Frame
from ptorch_ptf.io.video.selection import Selection


def _share_rate(test: Clip, reference: Clip) -> None:
    """A clip without a rate takes the other's. So does a test if a format has rounded its rate."""
    if reference.stated_rate is None:
        reference.frame_rate = test.frame_rate
    error = max(each.description.rate_error for each in (test, reference))
    if test.stated_rate is None or abs(test.frame_rate / reference.frame_rate - 1) <= error:
        test.frame_rate = reference.frame_rate


def _end_of(frames: Iterator[Frame], clip: Clip, stop: float) -> float:
    """Read on to a clip's end, or to ``stop`` if that comes first."""
    for frame in frames:
        if frame.end >= stop:
            break
    return clip.known_duration or math.inf


def _lasting(clip: Clip, seconds: float) -> str:
    if seconds == math.inf:
        return f"{clip.name} goes on"
    frames = f"{seconds * clip.frame_rate:.0f} frames at {clip.frame_rate:.5g} a second"
    return f"{clip.name} lasts {seconds:.3f} s ({frames})"


class AlignedClips(AlignedPair):
    """Times are the reference's, in seconds from its first frame.

    Attributes:
        rate: The frames a second at which both are shown.
    """

    is_clip = True
    test: Clip
    reference: Clip

    def __init__(self, test: Clip, reference: Clip, conditions: Conditions) -> None:
        _share_rate(test, reference)
        self._timeline = Timeline(test.frame_rate, reference.frame_rate, test.has_gaps)
        self.rate, self._selection = self._timeline.rate, conditions.selection
        self._shift, self._offset = conditions.offset / self.rate, OffsetCheck(conditions.offset)
        super().__init__(test, reference, conditions)
        self._has_held = False
        if test.known_duration and reference.known_duration:
            self._check_durations(test.known_duration, reference.known_duration, is_played=False)

    def _likeliest_interpretations(self) -> Sequence[Interpretation]:
        return likeliest_interpretations(self.test, self.reference, self._shift, self._conditions)

    def _first_pictures(self) -> list[Picture]:
        """Only the tags decide for clips, so a few samples stand for each first frame."""
        frames = (averaged(each.first) for each in (self.test, self.reference))
        return [way.picture_of(x) for way, x in zip(self._interpretations, frames, strict=True)]

    @property
    def length(self) -> int | None:
        """About so many frames will be scored, if that can be told beforehand."""
        if (duration := self.reference.duration or self.test.duration) is None:
            return None
        start, stop, every, length, _ = self._selection
        share = 1 if every == math.inf else length / every
        return max(1, round((min(stop, duration) - start) * share * self.rate))

    def _check_durations(self, test: float, reference: float, *, is_played: bool) -> None:
        """An offset may account for a difference, or the test may lack as many frames elsewhere."""
        stop, shift, slack = self._selection.stop, self._shift, self._timeline.slack
        if (shared := min(test - shift, reference)) + slack >= stop:
            return
        if min(shift, 0) - slack <= test - reference <= max(shift, 0) + slack:
            return
        if not is_played and not any(is_stream(each.name) for each in (self.test, self.reference)):
            for _ in self._shown(Selection(stop=2 * REACH / self.rate)):
                pass  # This may show an offset.
        mend = "Cut them to the same length, or correct a wrong frame rate."
        if (part := math.floor(1000 * (shared - self._selection.start)) / 1000) > 0:
            mend += f" --duration {part:g} scores the part that both have."
        cause = f"{_lasting(self.test, test)} but {_lasting(self.reference, reference)}."
        raise ValueError(" ".join([cause, *self._offset.notes(), mend]))

    def _shown(self, selection: Selection, *, checks_ends: bool = False) -> Iterator[Shown]:
        with (
            closing(self.test.frames(selection, self._shift)) as tests,
            closing(self.reference.frames(selection)) as references,
        ):
            for shown in self._timeline.pairs(tests, references, selection):
                self._offset.add(shown)
                yield shown
            if checks_ends:
                stop = selection.stop
                ends = _end_of(tests, self.test, stop), _end_of(references, self.reference, stop)
                self._check_durations(*ends, is_played=True)

    def frames(self, memory: float = 0.0) -> Iterator[FramePair]:
        """Each pair of frames, as planes if the kernels can take those.

        Before each selected part come ``memory`` seconds that do not count.
        """
        formats = [way.planar for way in self._interpretations if way.planar]
        is_resized = not self.test.size == self.reference.size == self.size
        is_planar = self._is_as_coded and len(formats) == 2 and not is_resized
        selection, count = self._selection._replace(lead=memory), 0
        for test, reference, time, is_fresh in self._shown(selection, checks_ends=True):
            count += (counts := selection.counts(time))
            self._has_held |= counts and not is_fresh
            if is_planar:
                new, old = map(PlanarFrame, (test.planes, reference.planes), formats)
                yield FramePair(new, old, time, counts)
                continue
            pictures = self._pictures((test, reference), self._interpretations)
            converted = [picture.to(self._space, self._display) for picture in pictures]
            yield FramePair(*on_backgrounds(converted, self._display)[0], time, counts)
        if not count:
            raise ValueError(
                f"No frame of {self.reference.name} and {self.test.name} lies in the chosen part. "
                "Check --start, --duration and --offset."
            )

    def bit_rate(self, coded_size: int | None) -> float:
        """The test's bits a second within the selection, or those of a whole file of this size."""
        if coded_size is not None:
            if not self.test.duration:
                raise ValueError(
                    f"The length of {self.test.name} is not known. Leave out --duration."
                )
            return 8 * coded_size / self.test.duration
        start, stop = self._selection[:2]
        return self.test.bit_rate(start and start + self._shift, stop + self._shift)

    def notes(self) -> list[str]:
        held, rates = [], self._timeline
        if self._has_held and rates.test_rate != rates.reference_rate:
            held = [
                f"The test has {rates.test_rate:.5g} frames a second and the reference "
                f"{rates.reference_rate:.5g}, and each frame was shown until the next."
            ]
        elif self._has_held:
            held = ["The frames come at uneven times, and each was shown until the next."]
        return [*self._offset.notes(), *held, *super().notes()]


def align(test: Source, reference: Source, conditions: Conditions) -> AlignedPair:
    """Align two pictures or two clips."""
    if isinstance(test, Clip) and isinstance(reference, Clip):
        return AlignedClips(test, reference, conditions)
    for clip, other in ((test, reference), (reference, test)):
        if isinstance(clip, Clip):
            raise ValueError(
                f"{clip.name} is a clip but {other.name} is a still picture. Give two of a kind."
            )
    return AlignedPair(test, reference, conditions)
