"""A small recurrent denoiser, trained with the still loss and with the video loss.

It learns on pans over CID22's photographs, and is tested on real footage. The noise has grain and
blotches, both drawn anew for each frame.
"""

import io
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate, l1_loss

import ptorch_ptf as ptf
from metrics import video
from metrics.data import photographs, source_digest
from metrics.output import show_table
from metrics.video.footage import footage, jod
from ptorch_ptf._core.atomic import write_atomically

_CLIPS, _FRAMES, _SIDE, _FASTEST = 4, 7, 48, 8  # The last is in pixels a frame.
_GRAIN, _BLOTCHES, _BLOTCH_SIDE = 0.1, 0.04, 8
_WIDTH, _LEARNING_RATE, _FRAME_RATE = 32, 2e-3, 30
_CACHE = Path(".cache/video-denoisers")

_LOSSES: dict[str, Callable[[Tensor, Tensor], Tensor]] = {
    "L1": l1_loss,
    "PerceptualLoss": lambda *clips: ptf.PerceptualLoss()(*(x.flatten(0, 1) for x in clips)),
    "VideoLoss": ptf.VideoLoss(frame_rate=_FRAME_RATE),
}


class Denoiser(nn.Module):
    """Each output is a learned blend of the frame and the last output, and a correction."""

    def __init__(self) -> None:
        super().__init__()
        self.body = nn.Sequential(
            nn.PixelUnshuffle(2),
            *(nn.Conv2d(24, _WIDTH, 3, padding=1, padding_mode="replicate"), nn.ReLU()),
            *(nn.Conv2d(_WIDTH, _WIDTH, 3, padding=1, padding_mode="replicate"), nn.ReLU()),
            nn.Conv2d(_WIDTH, 16, 3, padding=1, padding_mode="replicate"),
            nn.PixelShuffle(2),
        )

    def forward(self, clips: Tensor) -> Tensor:
        outputs = [clips[:, 0]]
        for frame in clips.unbind(1):
            both = torch.cat([2 * frame - 1, 5 * (frame - outputs[-1])], 1)
            share, correction = self.body(both).split([1, 3], 1)
            outputs.append(frame.lerp(outputs[-1], share.sigmoid()) + correction / 10)
        return torch.stack(outputs[1:], 1)


def _pan(images: list[Tensor]) -> Tensor:
    """Half of the pans stand still."""
    image, margin = images[torch.randint(len(images), ())], _FASTEST * _FRAMES
    y, x = (int(torch.randint(margin, side - _SIDE - margin, ())) for side in image.shape[1:])
    down, across = (torch.randint(-_FASTEST, _FASTEST + 1, (2,)) * torch.randint(2, ())).tolist()
    corners = ((y + down * t, x + across * t) for t in range(_FRAMES))
    return torch.stack([image[:, y : y + _SIDE, x : x + _SIDE] for y, x in corners])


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
    images = [image.expand(3, -1, -1) for image in photographs(data, "cid22")]
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, steps)
    for _ in range(steps):
        clean = torch.stack([_pan(images) for _ in range(_CLIPS)])
        optimiser.zero_grad()
        _LOSSES[loss](network(_noisy(clean)), clean).backward()
        optimiser.step()
        schedule.step()
    torch.save(network.state_dict(), file := io.BytesIO())
    _CACHE.mkdir(parents=True, exist_ok=True)
    write_atomically(path, file.getvalue())
    return network


@torch.no_grad()
def _scores(network: nn.Module, clean: Tensor, rate: float) -> list[float]:
    """Flicker is the RMS change of the error from a frame to the next, in levels of 255."""
    torch.manual_seed(0)
    output = network(_noisy(clean[None]))[0].clamp(0, 1)
    change = 255 * (output - clean).diff(dim=0)
    coarse = avg_pool2d(change.mean(1), _BLOTCH_SIDE)
    flicker = [float(each.square().mean().sqrt()) for each in (change, coarse)]
    psnr = float(-10 * (output - clean).square().mean().log10())
    return [*flicker, jod(output, clean, rate), psnr]


def report(data: Path, steps: int, seeds: int) -> None:
    """Train each network, and print its means over the scenes."""
    clips = footage(data, 20, 256, 384).values()
    networks: dict[str, nn.Module] = {"the noisy input": nn.Identity()}
    for seed in range(seeds):
        networks |= {f"{loss}, seed {seed}": _trained(data, loss, steps, seed) for loss in _LOSSES}
    rows = []
    for name, network in sorted(networks.items()):
        means = torch.tensor([_scores(network, *clip) for clip in clips]).mean(0)
        rows.append([name, *(f"{mean:.2f}" for mean in means)])
    header = ["", "flicker", "flicker of 8 by 8 blocks", "ColorVideoVDP", "PSNR"]
    show_table("A denoiser on three real scenes. No rated video is in the loss", header, rows)
