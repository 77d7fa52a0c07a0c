"""A video model under fixed conditions: the one path for video."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

from ptorch_ptf._core.modes import in_plain_thread
from ptorch_ptf._core.options import positive
from ptorch_ptf.engine.evaluator import get_evaluator
from ptorch_ptf.engine.frames import Stream
from ptorch_ptf.engine.ptf3_video_stream import PTF3Stream, ptf3_setup
from ptorch_ptf.engine.ptf4_video_stream import PTF4Stream, ptf4_setup
from ptorch_ptf.models import PTF3Video, PTF4Video
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve_for_video
from ptorch_ptf.viewing import Viewing

_SLOWEST, _FASTEST = 0.1, 2000  # In frames a second.
_SETTLING = 1.0  # After so many seconds, ptf-3-video's recursive filters have forgotten a frame.


class VideoEvaluator:
    """A video model at one frame rate and under fixed viewing conditions.

    Attributes:
        still: The evaluator of its still model.
        memory: The seconds of a clip, before a frame, on which its scores depend.
    """

    def __init__(self, model: PTF3Video | PTF4Video, viewing: Viewing, frame_rate: float) -> None:
        self.model, self.viewing, self.frame_rate = model, viewing, frame_rate
        self.still = get_evaluator(model, viewing)
        self._new: Callable[[], Stream]
        if isinstance(model, PTF3Video):
            self._new = partial(PTF3Stream, ptf3_setup(model, viewing, frame_rate))
            self.memory = _SETTLING + 2 / frame_rate
        else:
            self._new = partial(PTF4Stream, ptf4_setup(model, viewing, frame_rate))
            frames = model.window_frames(frame_rate) + len(model.fusion_weights(frame_rate))
            self.memory = frames / frame_rate

    def stream(self) -> Stream:
        """The state before a clip's first frame."""
        return self._new()

    def __reduce__(self) -> tuple[Any, ...]:
        return get_video_evaluator, (self.model, self.viewing, self.frame_rate)

    def __str__(self) -> str:
        return f"{self.still}, {self.frame_rate:g} frames a second"


@lru_cache(maxsize=32)
def _cached(model: PTF3Video | PTF4Video, viewing: Viewing, frame_rate: float) -> VideoEvaluator:
    return in_plain_thread(partial(VideoEvaluator, model, viewing, frame_rate))


def check_frame_rate(frame_rate: float) -> float:
    """The rate as a float, or an error that gives its limits."""
    if not _SLOWEST <= (rate := positive("frame_rate", frame_rate)) <= _FASTEST:
        raise ValueError(
            f"frame_rate must be from {_SLOWEST} to {_FASTEST} frames a second; got {rate:g}."
        )
    return rate


def get_video_evaluator(model: AnyModel, viewing: Viewing, frame_rate: float) -> VideoEvaluator:
    """The shared evaluator for a model's name or instance."""
    return _cached(resolve_for_video(model), viewing, check_frame_rate(frame_rate))
