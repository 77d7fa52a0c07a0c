"""Building a run's network and its criterion."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from compressai.entropy_models import EntropyModel
from compressai.zoo.image import model_architectures
from torch import Tensor, nn

from ptorch_ptf import RateDistortionLoss, Viewing
from ptorch_ptf._core.inputs import full_precision
from ptorch_ptf.models import Model
from training.config import RESTORERS, Run
from training.lapped import LappedHyperprior
from training.restoration import RestorationLoss, Restorer


def build_criterion(run: Run, model: Model | None = None) -> nn.Module:
    """A module from the network's output and its input to the loss and its parts.

    ``model`` is that of the file which the run names as its loss, if it names one.
    """
    viewing, mean_distortion = Viewing(ppd=run.ppd), run.target or None
    if not run.is_codec:
        return RestorationLoss(model or run.loss, viewing)
    if model is not None:
        return RateDistortionLoss(run.lmbda, model=model, target=mean_distortion, viewing=viewing)
    return RateDistortionLoss(run.lmbda, run.loss, target=mean_distortion, viewing=viewing)


def _in_float32(forward: Callable[..., Any]) -> Callable[..., Any]:
    """A likelihood is a small difference of two probabilities, which half precision loses."""

    def widened(value: Any) -> Any:
        return value.float() if isinstance(value, Tensor) else value

    def run(*inputs: Any, **options: Any) -> Any:
        with full_precision(inputs[0]):
            return forward(*map(widened, inputs), **{k: widened(v) for k, v in options.items()})

    return run


def build_network(architecture: str, channels: list[int]) -> Any:
    """An untrained network. ``channels`` are its constructor's first arguments."""
    ours = {
        "lapped-hyperprior": LappedHyperprior,
        "denoiser": partial(Restorer, upscales=False),
        "upscaler": partial(Restorer, upscales=True),
    }
    make = {**model_architectures, **ours}[architecture]
    counts = {"lapped-hyperprior": (0, 1), "cheng2020-anchor": (1,), "cheng2020-attn": (1,)}
    allowed = counts.get(architecture, (2,))
    if len(channels) not in allowed:
        example = [32, 4] if architecture in RESTORERS else [128, 192][: allowed[-1]]
        raise ValueError(f"{architecture} needs channels such as {example}; got {channels}.")
    network = make(*channels)
    for module in network.modules():
        if isinstance(module, EntropyModel):
            module.forward = _in_float32(module.forward)
    for name, parameter in network.named_parameters():
        if name.endswith(".quantiles"):  # Found by a search before coding, not by descent.
            parameter.requires_grad_(False)
    return network


def ready_to_code(network: Any) -> Any:
    """The network on the CPU, with its entropy coders' tables built."""
    network = network.to("cpu", memory_format=torch.contiguous_format).eval()
    with torch.no_grad():
        network.update(force=True, update_quantiles=True)
    return network
