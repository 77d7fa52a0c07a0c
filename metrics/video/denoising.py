"""A small denoiser that sees three frames, trained with L1, the still loss and the video loss.

It learns on four of the data's source clips, and is tested on the other two and on three further
scenes. The noise has grain and blotches, both drawn anew for each frame.
"""

import io
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, l1_loss

import ptorch_ptf as ptf
from metrics import video
from metrics.data import source_digest
from metrics.output import show_table
from metrics.video.footage import SOURCES, footage, jod, sources
from ptorch_ptf._core.atomic import write_atomically

_CLIPS, _FRAMES, _SIDE = 4, 5, 64
_TRAINING = ("bmx-trees", "bunny", "camel", "dance-twirl")
_TESTED = 20, 256, 384  # The frames, the height and the width.
_GRAIN, _BLOTCHES, _BLOTCH_SIDE = 0.1, 0.04, 8
_WIDTH, _LEARNING_RATE, _FRAME_RATE = 32, 2e-3, 30
_CACHE = Path(".cache/video-denoisers")
_VIDEO_LOSS, _L1_WEIGHT = ptf.VideoLoss(frame_rate=_FRAME_RATE), 30

Network = Callable[[Tensor], Tensor]
_LOSSES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "L1": l1_loss,
    "PerceptualLoss": lambda *clips: ptf.PerceptualLoss()(*(x.flatten(0, 1) for x in clips)),
    "VideoLoss": _VIDEO_LOSS,
    "VideoLoss with L1": lambda *clips: _VIDEO_LOSS(*clips) + _L1_WEIGHT * l1_loss(*clips),
}


class Denoiser(nn.Module):
    """Corrects each frame, given that frame and its two neighbours."""

    def __init__(self) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.PixelUnshuffle(2),
            *(nn.Conv2d(36, _WIDTH, 3, padding=1), nn.ReLU()),
            *(nn.Conv2d(_WIDTH, _WIDTH, 3, padding=2, dilation=2), nn.ReLU()),
            nn.Conv2d(_WIDTH, 12, 3, padding=1),
            nn.PixelShuffle(2),
        )

    def forward(self, clips: Tensor) -> Tensor:
        """The outputs for all but the first and the last frame."""
        three = torch.cat([clips[:, :-2], clips[:, 1:-1], clips[:, 2:]], 2).flatten(0, 1)
        correction = self.body((three - 0.5).contiguous(memory_format=torch.channels_last))
        return clips[:, 1:-1] + correction.unflatten(0, (len(clips), -1))


def _crop(clips: list[Tensor]) -> Tensor:
    clip = clips[torch.randint(len(clips), ())]
    for axis, length in ((0, _FRAMES + 2), (2, _SIDE), (3, _SIDE)):
        clip = clip.narrow(axis, int(torch.randint(clip.shape[axis] - length + 1, ())), length)
    return clip


def _noisy(clips: Tensor) -> Tensor:
    frames = clips.flatten(0, 1)
    blotches = torch.randn_like(frames[:, :1, ::_BLOTCH_SIDE, ::_BLOTCH_SIDE])
    blotches = interpolate(blotches, frames.shape[2:], mode="bilinear")
    noise = _GRAIN * torch.randn_like(frames) + _BLOTCHES * blotches
    return (frames + noise).clamp(0, 1).view(clips.shape)


def _trained(data: Path, loss: str, steps: int, seed: int) -> Denoiser:
    """A finished network is kept, so that an interrupted run resumes."""
    torch.manual_seed(seed)
    code = source_digest(ptf)[:8] + source_digest(video)[:8]
    network, path = Denoiser(), _CACHE / f"{loss}-{steps}-{seed}-{code}.pt"
    if path.exists():
        network.load_state_dict(torch.load(path))
        return network
    clips = [clip for clip, _ in sources(data, _TRAINING).values()]
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, steps)
    for _ in range(steps):
        clean = torch.stack([_crop(clips) for _ in range(_CLIPS)])
        optimiser.zero_grad()
        _LOSSES[loss](network(_noisy(clean)), clean[:, 1:-1]).backward()
        optimiser.step()
        schedule.step()
    torch.save(network.state_dict(), file := io.BytesIO())
    _CACHE.mkdir(parents=True, exist_ok=True)
    write_atomically(path, file.getvalue())
    return network


@torch.no_grad()
def _scores(network: Network, clean: Tensor, rate: float) -> list[float]:
    """Flicker is the RMS change of the error from a frame to the next, in levels of 255."""
    torch.manual_seed(0)
    output, clean = network(_noisy(clean[None]))[0].clamp(0, 1), clean[1:-1]
    change = 255 * (output - clean).diff(dim=0)
    coarse = avg_pool2d(change.mean(1), _BLOTCH_SIDE)
    flicker = [float(each.square().mean().sqrt()) for each in (change, coarse)]
    psnr = float(-10 * (output - clean).square().mean().log10())
    return [*flicker, jod(output, clean, rate), psnr]


def report(data: Path, steps: int, seeds: int) -> None:
    """Train each network, and print its means over the scenes."""
    unseen = [name for name in SOURCES if name not in _TRAINING]
    clips = [*footage(data, *_TESTED).values(), *sources(data, unseen, *_TESTED).values()]
    networks: dict[str, Network] = {"the noisy input": lambda clips: clips[:, 1:-1]}
    for seed in range(seeds):
        networks |= {f"{loss}, seed {seed}": _trained(data, loss, steps, seed) for loss in _LOSSES}
    rows = []
    for name, network in sorted(networks.items()):
        means = torch.tensor([_scores(network, *clip) for clip in clips]).mean(0)
        rows.append([name, *(f"{mean:.2f}" for mean in means)])
    header = ["", "flicker", "flicker of 8 by 8 blocks", "ColorVideoVDP", "PSNR"]
    show_table("A denoiser on five scenes that it has not seen", header, rows)
