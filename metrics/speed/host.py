"""The host's share of a training step on a GPU, with launches that return at once."""

from functools import partial

import torch
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.speed.stand_in import take_the_gpus_place
from metrics.speed.steps import images, interleaved, step
from ptorch_ptf.engine import fused

_SHAPE = (2, 3, 33, 47)  # So small that MSE's own arithmetic takes no time either.

if __name__ == "__main__":
    torch.set_num_threads(1)
    take_the_gpus_place(lambda *_: None)
    fused._check = lambda *_: None  # No kernel computes anything here.
    host = torch.device("cpu")
    pair, losses = images(_SHAPE, host), (ptf.PerceptualLoss(), F.mse_loss)
    ours, mse = interleaved([partial(step, loss, *pair, True) for loss in losses], host, 500)
    print(f"{ours * 1e6:.0f} µs, which is {ours / mse:.1f} times MSE's")
