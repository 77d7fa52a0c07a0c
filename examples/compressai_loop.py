"""Swap the loss into a CompressAI training loop. Only the criterion changes."""

import torch
from compressai.losses import RateDistortionLoss
from compressai.models import ScaleHyperprior
from compressai.optimizers import net_aux_optimizer
from skimage import data
from torchvision.transforms import RandomCrop

import ptorch_ptf as ptf

torch.manual_seed(0)
photo, crop = torch.from_numpy(data.astronaut()).permute(2, 0, 1) / 255, RandomCrop(64)
network = ScaleHyperprior(16, 24)
settings = {"type": "Adam", "lr": 1e-3}
optimisers = net_aux_optimizer(network, {"net": settings, "aux": settings})


def train(criterion: torch.nn.Module, steps: int) -> float:
    """CompressAI's usual loop. Returns the distortion of the photograph afterwards."""
    for _ in range(steps):
        images = torch.stack([crop(photo) for _ in range(4)])
        for optimiser in optimisers.values():
            optimiser.zero_grad()
        criterion(network(images), images)["loss"].backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimisers["net"].step()
        network.aux_loss().backward()
        optimisers["aux"].step()
    with torch.no_grad():
        return ptf.distortion(network(photo[None])["x_hat"].clamp(0, 1), photo).item()


# From random weights, MSE finds the rough picture sooner than a perceptual loss does.
before = train(RateDistortionLoss(lmbda=0.01), steps=80)
# Our lmbda is in bits per pixel for one JND, so the values for MSE do not carry over.
after = train(ptf.RateDistortionLoss(lmbda=0.6), steps=80)
print(f"{before:.1f} JND after the start with MSE, and {after:.1f} after going on with ours")
