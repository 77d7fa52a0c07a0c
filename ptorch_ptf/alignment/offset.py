"""Noticing that two clips are out of step, and by how many frames."""

from collections import Counter

import numpy as np

from ptorch_ptf.alignment.timeline import Shown
from ptorch_ptf.io.stored import Samples

REACH = 120  # Offsets of up to so many frames are found.
_SIDE = 48  # So many rows and columns of a frame are looked at.
_BETTER = 0.7  # One frame fits better than another if its squared error is below this share.
_OFTEN, _LEAST = 0.25, 3  # The share and the number of frames for which it has to.
_EQUAL = 1e-4  # A smaller squared error between two unit vectors counts as none.


def _thumbnail(plane: Samples) -> Samples:
    """A unit vector with no mean, so that the samples' depth and range do not matter."""
    middles = (np.arange(_SIDE) + 0.5) / _SIDE
    places = np.ix_(*((side * middles).astype(int) for side in plane.shape))
    values = plane[places].ravel().astype(np.float32)
    values -= values.mean()
    return values / max(float(np.linalg.norm(values)), 1)


class OffsetCheck:
    """Compares each new frame of either clip with the latest frames of the other.

    The test has already been moved by ``applied`` frames.
    """

    def __init__(self, applied: int = 0) -> None:
        # A ring of the test's frames, one of the reference's, and the errors between the two.
        self._kept = np.zeros((2, REACH + 1, _SIDE**2), np.float32)
        self._own = np.zeros(REACH + 1)
        self._votes: Counter[int] = Counter()  # For each lateness of the test, 0 among them.
        self._since: dict[int, float] = {}
        self._applied, self._count, self._fresh = applied, 0, 0

    def add(self, shown: Shown) -> None:
        """Take the next pair of frames. Only one that has just appeared has a vote."""
        new = np.stack([_thumbnail(each.planes[0]) for each in (shown.test, shown.reference)])
        places = (self._count - np.arange(min(self._count, REACH) + 1)) % (REACH + 1)  # By age.
        self._kept[:, places[0]], self._own[places[0]] = new, np.square(new[0] - new[1]).sum()
        self._count += 1
        if not shown.is_fresh or len(places) == 1:
            return
        self._fresh += 1
        # Against the reference's earlier frames, and then against the test's.
        products = np.einsum("sij,sj->si", self._kept[::-1, : len(places)], new)
        errors = 2 - 2 * products[:, places[1:]]
        side, age = map(int, np.unravel_index(errors.argmin(), errors.shape))
        best, own = errors[side, age], self._own[places[0]]
        if best + _EQUAL < _BETTER * min(own, self._own[places[age + 1]]):
            late = (age + 1) * (-1 if side else 1)
            self._votes[late] += 1
            self._since.setdefault(late, shown.time)
        elif own + _EQUAL < _BETTER * errors[:, 0].max():
            self._votes[0] += 1

    def notes(self) -> list[str]:
        """Full sentences, if they seem to be."""
        late = max(self._since, key=self._votes.__getitem__, default=0)
        votes = self._votes[late] if late else 0
        if votes < max(_OFTEN * (self._fresh + 1 - abs(late)), min(_LEAST, self._fresh), 1):
            return []
        frames = "1 frame" if abs(late) == 1 else f"{abs(late)} frames"
        found = f"the test is {frames} {'behind' if late > 0 else 'ahead of'} the reference"
        if self._votes[0] > _OFTEN * votes:
            return [
                f"The clips seem to be out of step from {self._since[late]:.3f} s, where {found}. "
                "Check for a dropped or repeated frame."
            ]
        mend = f"so pass --offset {late + self._applied}"
        return [f"The clips seem to be out of step: {found}, {mend}."]
