"""The last few frames of some clips, and how they differ from each new one along the motion."""

from typing import NamedTuple

import torch
from torch import Tensor

from ptorch_ptf.engine.resampling import resampler_for
from ptorch_ptf.vision.motion import log_images, optical_flow


class Followed(NamedTuple):
    """For each earlier frame from the latest on, and then for the ``N`` new frames of all clips.

    Attributes:
        flows: ``(lags, N, 2, h, w)``, each of which leads one frame further back.
        changes: ``(lags, N, C, H, W)``, the earlier planes along the motion less the new ones.
    """

    flows: Tensor
    changes: Tensor


def mirror_image(count: int, length: int) -> list[int]:
    """Which of a clip's ``count`` first frames stand for the ``length`` frames before them."""
    period = max(2 * count - 2, 1)
    return [min(age % period, period - age % period) for age in range(length, 0, -1)]


class History:
    """Keeps ``lags`` frames. Before the first frame lies the mirror image of the first chunk."""

    def __init__(self, lags: int) -> None:
        self._lags = lags
        self._planes: list[Tensor] = []
        self._flows: Tensor | None = None

    def _mirrored(self, clips: Tensor) -> Tensor:
        return torch.stack([clips[:, at] for at in mirror_image(clips.shape[1], self._lags)], 1)

    def _earlier(self, joined: Tensor, count: int) -> Tensor:
        """``(lags, N, ...)`` from clips of ``lags`` earlier frames and ``count`` new ones."""
        lagged = [joined.narrow(1, start, count) for start in reversed(range(self._lags))]
        return torch.stack(lagged).flatten(1, 2)

    def follow(self, guide: Tensor, planes: Tensor) -> Followed:
        """Take the next ``(B, T, C, H, W)`` planes. The motion is that of ``guide``.

        That is the reference's achromatic response, and may be smaller than the planes.
        """
        resampler = resampler_for(planes)
        new, count = (log_images(guide, resampler), planes), guide.shape[1]
        before = self._planes or map(self._mirrored, new)
        joined = [torch.cat(pair, 1) for pair in zip(before, new, strict=True)]
        if self._flows is None:
            flows = optical_flow(joined[0], resampler)
        else:
            latest = optical_flow(joined[0][:, self._lags - 1 :], resampler)
            flows = torch.cat([self._flows, latest], 1)
        self._planes, self._flows = [each[:, count:] for each in joined], flows[:, count:]
        flows, earlier = self._earlier(flows, count), self._earlier(joined[1], count)
        current = planes.flatten(0, 1).expand_as(earlier)
        batches = (each.flatten(0, 1) for each in (flows.cumsum(0), earlier, current))
        changes = resampler.change_along(*batches)
        return Followed(flows, changes.view(earlier.shape))

    def detach(self) -> None:
        """Cut the kept frames from their gradients."""
        self._planes = [each.detach() for each in self._planes]
