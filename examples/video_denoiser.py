"""Train a small denoiser on clips, so that its output does not flicker."""

import torch
from skimage import data
from torch import nn

import ptorch_ptf as ptf

torch.manual_seed(0)
photograph = torch.from_numpy(data.astronaut()).permute(2, 0, 1) / 255


def pans(count: int, frames: int = 6, side: int = 32) -> torch.Tensor:
    """Clips of ``(count, frames, 3, side, side)``. Some stand still, and the others move."""
    places = torch.randint(512 - side - frames, (count, 2)).tolist()
    speeds = torch.randint(2, (count,)).tolist()
    return torch.stack(
        [
            torch.stack(
                [photograph[:, y:, x + speed * t :][:, :side, :side] for t in range(frames)]
            )
            for (y, x), speed in zip(places, speeds, strict=True)
        ]
    )


class Denoiser(nn.Module):
    """Blends each frame with the last output, by a share that it works out for each pixel."""

    def __init__(self) -> None:
        super().__init__()
        self.share = nn.Sequential(
            nn.Conv2d(3, 8, 3, padding=1), nn.ReLU(), nn.Conv2d(8, 1, 3, padding=1), nn.Sigmoid()
        )

    def forward(self, clips: torch.Tensor) -> torch.Tensor:
        outputs = [clips[:, 0]]
        for frame in clips.unbind(1)[1:]:
            last = outputs[-1]
            outputs.append(frame.lerp(last, self.share(10 * (frame - last).abs() - 1)))
        return torch.stack(outputs, 1)


network, loss = Denoiser(), ptf.VideoLoss(frame_rate=30)
optimiser = torch.optim.Adam(network.parameters(), 0.01)
for _ in range(40):
    clean = pans(4)
    optimiser.zero_grad()
    loss(network(clean + 0.05 * torch.randn_like(clean)), clean).backward()
    optimiser.step()

clean = pans(16, frames=12)
noisy = (clean + 0.05 * torch.randn_like(clean)).clamp(0, 1)
with torch.no_grad():
    denoised = network(noisy)
before, after = (ptf.compare_video(clips, clean).distortion.mean() for clips in (noisy, denoised))
print(f"The distortion fell from {before:.2f} to {after:.2f} JND.")
