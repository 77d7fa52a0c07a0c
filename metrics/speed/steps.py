"""Time and memory of our models beside their peers, interleaved in one run."""

import platform
import statistics
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn import functional as F

import ptorch_ptf as ptf
from metrics.output import console, show_table
from metrics.peers import color_video_vdp
from metrics.recipes import RECIPES
from metrics.speed.costs import Loss, kept_for_backward, launches, peak_memory
from ptorch_ptf._core.options import check_choice

SIZES = {"batch": (8, 3, 256, 256), "1080p": (1, 3, 1080, 1920), "24mp": (1, 3, 4000, 6000)}
PEERS = ("MS-SSIM", "HaarPSI", "GMSD", "ColorVideoVDP", "MSE")
# At 24 megapixels their backward passes would keep 8 to 16 GB, going by the smaller sizes.
_TOO_LARGE = ("ColorVideoVDP", "cortex")


def _plainly(loss: Loss, test: Tensor, reference: Tensor) -> Tensor:
    with ptf.use_backend("plain"):
        return loss(test, reference)


def loss_named(name: str, device: torch.device) -> Loss:
    """A peer, or one of our models. That may end in ``+compile``, ``+plain`` or ``+composed``."""
    if name == "MSE":
        return F.mse_loss
    if name.endswith("+plain"):
        return partial(_plainly, loss_named(name.removesuffix("+plain"), device))
    if name.endswith("+composed"):
        name = name.removesuffix("+composed")
        check_choice("composed model", name, RECIPES)
        return ptf.PerceptualLoss(model=RECIPES[name]())
    if name not in PEERS:
        loss = ptf.PerceptualLoss(model=name.removesuffix("+compile"))
        return torch.compile(loss, fullgraph=True) if name.endswith("+compile") else loss
    try:
        with warnings.catch_warnings(action="ignore"):
            if name == "MS-SSIM":
                from pytorch_msssim import ms_ssim

                return partial(ms_ssim, data_range=1)
            if name == "ColorVideoVDP":
                metric = color_video_vdp(ptf.Viewing(), str(device))
                return lambda test, reference: metric.loss(test, reference, dim_order="BCHW").mean()
            import piq
    except ImportError as error:
        raise ValueError(f"{name} is not installed: run `make peers`.") from error
    return piq.HaarPSILoss() if name == "HaarPSI" else piq.GMSDLoss()


def images(shape: Sequence[int], device: torch.device) -> tuple[Tensor, Tensor]:
    """A test and its reference. No contender's work depends on the values."""
    generator = torch.Generator().manual_seed(0)
    reference = torch.rand(*shape, generator=generator)
    return torch.rand(*shape, generator=generator).lerp_(reference, 0.9).to(device), reference.to(
        device
    )


def interleaved(
    jobs: Sequence[Callable[[], object]], device: torch.device, rounds: int
) -> list[float]:
    """Each job's median seconds. They take turns, after one untimed round if there are several."""
    times: list[list[float]] = [[] for _ in jobs]
    synchronize = torch.get_device_module(device).synchronize
    for _ in range(rounds + (rounds > 1)):
        for job, taken in zip(jobs, times, strict=True):
            synchronize()
            start = time.perf_counter()
            job()
            synchronize()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[-rounds:]) for taken in times]


def step(loss: Loss, test: Tensor, reference: Tensor, backward: bool) -> None:
    """One forward pass, with or without the backward pass."""
    value = loss(test.detach().requires_grad_(backward), reference)
    if backward:
        value.backward()


def report(size: str, names: Sequence[str], device: torch.device, rounds: int) -> None:
    """Print one size's table. MS-SSIM is always in it."""
    names = list(dict.fromkeys(["MS-SSIM", *names]))
    if size == "24mp":
        names = [name for name in names if name not in _TOO_LARGE]
    losses = [loss_named(name, device) for name in names]
    pair = images(SIZES[size], device)
    jobs = [partial(step, loss, *pair, backward) for loss in losses for backward in (False, True)]
    scoring = partial(ptf.compare, *pair)
    *times, with_peak = interleaved([*jobs, scoring], device, rounds)
    rows = []
    for index, (name, loss) in enumerate(zip(names, losses, strict=True)):
        forward, both = times[2 * index : 2 * index + 2]
        row = [name, f"{forward * 1e3:.1f}", f"{both * 1e3:.1f}", f"{times[1] / both:.2f}"]
        if name.endswith("+compile"):  # Watching its operators would keep it from running.
            rows.append([*row, "", "", ""])
            continue
        row.append(f"{peak_memory(jobs[2 * index + 1]) / 1e6:.0f}")
        if size == "batch":
            row += [f"{kept_for_backward(loss, *pair):.2f}", str(launches(loss, *pair))]
        rows.append(row)
    header = ["", "forward, ms", "with backward, ms", "speed over MS-SSIM's", "peak, MB"]
    header += ["kept for backward, inputs", "operators"] if size == "batch" else []
    shape = "x".join(map(str, SIZES[size]))
    show_table(f"{shape} float32, median of {rounds}", header, (row[: len(header)] for row in rows))
    console.print(
        f"ptf.compare, with its peak: {with_peak * 1e3:.1f} ms, which is "
        f"{times[0] / with_peak:.1f} times the speed of MS-SSIM's forward pass.\n"
    )


def describe(device: torch.device) -> None:
    """Print what the figures were measured on."""
    name = torch.cuda.get_device_name(device) if device.type == "cuda" else platform.machine()
    console.print(
        f"{device} ({name}), {torch.get_num_threads()} threads, torch {torch.__version__}\n"
    )
