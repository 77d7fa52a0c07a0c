"""Compose a model from the stages, fit it to ratings, and keep it as a file."""

import torch
from skimage import data
from torch import Tensor

import ptorch_ptf as ptf

torch.manual_seed(0)
model = ptf.nn.ThresholdModel(
    ptf.transforms.Wavelet97(levels=3),
    sensitivity=ptf.nn.ContrastSensitivity(),
    masking=[ptf.nn.BrightnessMasking(), ptf.nn.ContrastMasking()],
    pooling=ptf.nn.MinkowskiPooling(),
)


def rated(reference: Tensor) -> tuple[list[tuple[Tensor, Tensor]], list[float]]:
    """Noisy copies, with made-up ratings in which red-green noise is as bad as grey noise."""
    pairs, ratings = [], []
    for colour in ([1.0, 1.0, 1.0], [1.4, -0.7, 0.0]):
        for level in (0.004 * 10 ** torch.rand(8)).tolist():
            noise = torch.tensor(colour)[:, None, None] * torch.randn(reference.shape[1:])
            pairs.append((reference + level * noise, reference))
            ratings.append(5 - 100 * level)
    return pairs, ratings


def rank_correlation(model: torch.nn.Module, reference: Tensor) -> float:
    """How well a model's distortion orders the ratings of one scene."""
    pairs, ratings = rated(reference)
    scores = torch.stack([torch.cat([-model(*pair) for pair in pairs]), torch.tensor(ratings)])
    return torch.corrcoef(scores.argsort().argsort())[0, 1].item()


face, cat = (
    torch.from_numpy(photo[96:160, 192:256]).permute(2, 0, 1) / 255
    for photo in (data.astronaut(), data.chelsea())
)
# Only the parameters that need a gradient are fitted. If none does, all of them are.
model.sensitivity.requires_grad_()
ptf.save_model(ptf.fit(model, *rated(face)), "mine.toml")
mine = ptf.load_model("mine.toml")  # The commands take this file as --model mine.toml.

before, after = rank_correlation(model, cat), rank_correlation(mine, cat)
print(f"rank correlation on a held-out scene: {before:.2f} before the fit, and {after:.2f} after")
print("results cite the model as", ptf.compare(0.9 * cat, cat, model=mine).model)
