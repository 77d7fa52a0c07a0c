"""From two sources to the pictures that a person would compare."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from ptorch_ptf.alignment import geometry
from ptorch_ptf.alignment.display import (
    Conditions,
    DisplayedPair,
    common_display,
    mean_square,
    on_backgrounds,
)
from ptorch_ptf.io.picture import Picture
from ptorch_ptf.io.source import Interpretation, Source, Still

_ROLES = ("test", "reference")


class AlignedPair:
    """A test and its reference that agree in size and in colour space. This class is for stills.

    Attributes:
        is_clip: Whether they are clips.
        size: The height and the width at which they are shown.
        viewing: The conditions under which their frames are seen.
    """

    is_clip = False

    def __init__(self, test: Source, reference: Source, conditions: Conditions) -> None:
        self.test, self.reference, self._conditions = test, reference, conditions
        self._geometry = geometry.fit(
            test, reference, conditions.crop, may_scale=conditions.may_scale
        )
        self.size, self._interpretations = self._geometry.size, self._likeliest_interpretations()
        first = self._first_pictures()
        self._space, self._display = common_display(first, conditions, more_follow=self.is_clip)
        self.viewing = replace(self._display.viewing(self._space), ppd=conditions.viewing.ppd)
        self._is_as_coded = all(each.space == self._space != "linear" for each in first)
        self._first = [picture.to(self._space, self._display) for picture in first]
        self._picture_notes = [picture.notes for picture in self._first]

    def _pictures(self, frames: Sequence[Any], ways: Sequence[Interpretation]) -> list[Picture]:
        test, reference = (way.picture_of(frame) for way, frame in zip(ways, frames, strict=True))
        return self._geometry.applied(test, reference)

    def _first_pictures(self) -> list[Picture]:
        """Those by which the colour space is chosen."""
        return self._pictures((self.test.first, self.reference.first), self._interpretations)

    def _likeliest_interpretations(self) -> Sequence[Interpretation]:
        """Those under which the two pictures agree best."""
        test, reference = self.test, self.reference
        assert isinstance(test, Still)
        assert isinstance(reference, Still)

        def error(ways: Sequence[Interpretation]) -> float:
            pictures = self._pictures((test.first, reference.first), ways)
            _, display = common_display(pictures, self._conditions, more_follow=True)
            return mean_square(*(each.to("srgb", display).over(0) for each in pictures))

        choices = list(product(test.interpretations(reference), reference.interpretations(test)))
        return choices[0] if len(choices) == 1 else min(choices, key=error)

    def still(self) -> list[DisplayedPair]:
        """A pair of pictures as it is shown, on two backgrounds if it is transparent."""
        return on_backgrounds(self._first, self._display)

    def notes(self) -> list[str]:
        """Full sentences on what was assumed, changed or found, once the frames have passed."""
        notes, labelled = list(self._geometry.notes), list[tuple[str, str]]()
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
