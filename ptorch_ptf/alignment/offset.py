"""Noticing that two clips are out of step, and by how many frames."""

from collections import Counter

import numpy as np

from ptorch_ptf.io.stored import Samples

_REACH = 120  # Offsets of up to so many frames are found.
_BETTER = 0.7  # Another frame fits better if its squared error is below this share.
_OFTEN, _LEAST = 0.25, 3  # The share and the number of frames for which it has to.
_EQUAL = 1e-4  # A smaller squared error between two unit vectors counts as none.


def _normalised(thumbnail: Samples) -> Samples:
    """A unit vector with no mean, so that the depth and the range of the samples do not matter."""
    values = thumbnail.ravel().astype(np.float32)
    values -= values.mean()
    return values / max(float(np.linalg.norm(values)), 1)


class OffsetCheck:
    """Compares each new frame of either clip with the latest frames of the other."""

    def __init__(self) -> None:
        self._kept: Samples | None = (
            None  # A ring of the test's frames, and one of the reference's.
        )
        self._own = np.zeros(_REACH + 1)  # The errors between those that were paired.
        self._votes: Counter[int] = Counter()
        self._count = 0

    def add(self, test: Samples, reference: Samples) -> None:
        """Take the thumbnails of the next pair of frames."""
        new, length = np.stack([_normalised(test), _normalised(reference)]), len(self._own)
        if self._kept is None:
            self._kept = np.zeros((2, length, new.shape[1]), np.float32)
        places = (self._count - np.arange(min(self._count + 1, length))) % length  # By age.
        self._kept[:, places[0]] = new
        self._own[places[0]] = np.square(new[0] - new[1]).sum()
        own = np.minimum(self._own[places], self._own[places[0]])
        for sign, frame, others in ((1, new[0], self._kept[1]), (-1, new[1], self._kept[0])):
            errors = 2 - 2 * np.einsum("ij,j", others[: len(places)], frame)[places]
            age = int(errors.argmin())
            if age and errors[age] + _EQUAL < _BETTER * own[age]:
                self._votes[sign * age] += 1
        self._count += 1

    def notes(self) -> list[str]:
        """A sentence, if they seem to be."""
        ((late, votes),) = self._votes.most_common(1) or [(0, 0)]
        possible = self._count - abs(late)
        if votes < max(_OFTEN * possible, min(_LEAST, self._count - 1), 1):
            return []
        side = "behind" if late > 0 else "ahead of"
        return [
            f"The clips seem to be out of step: in {votes} frames the test is {abs(late)} {side} "
            "the reference. Check for a dropped or repeated frame."
        ]
