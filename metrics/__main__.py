"""``python -m metrics``: one command for each kind of measurement."""

from pathlib import Path

import click

from ptorch_ptf import Viewing, list_models
from ptorch_ptf._core.commands import PATH
from ptorch_ptf.cli.common import Commands
from training.config import data_folder

data_option = click.option(
    "--data", type=PATH, default=data_folder(), help="Or set PTF_DATA; see docs/data.md."
)
out_option = click.option("--out", type=PATH, default=Path("results"), help="The folder for plots.")
held_out_option = click.option(
    "--held-out", is_flag=True, help="Add LPIPS, DISTS, FLIP and VMAF. Never tune on them."
)
model_option = click.option("--model", default="default", type=click.Choice(list_models()))


@click.group(cls=Commands)
def main() -> None:
    """Calibration, and every comparison with people, papers and peers."""


@main.command()
@data_option
def papers(data: Path) -> None:
    """Print our values beside the papers'."""
    from metrics.papers import hahn_mathews, hontsch_karam, solomon, tran

    solomon.report()
    for paper in (hahn_mathews, hontsch_karam, tran):
        paper.report(data)
    if not (data / "classic_grey").is_dir():
        click.echo(f"The coders' rates need the images in {data}: see docs/data.md.")


@main.command()
@click.option("--images", default="kodak", help="A folder of the data. Tune on cid22.")
@click.option("--every", default=1, type=click.IntRange(1), help="Take every n-th image.")
@click.option(
    "--codec", "names", multiple=True, help="Ours, a JPEG method or a peer.  [default: all peers]"
)
@data_option
@out_option
def codecs(images: str, every: int, names: tuple[str, ...], data: Path, out: Path) -> None:
    """Compare our codecs' sizes with their peers' under three other metrics."""
    from metrics.codecs.peer_codecs import PEER_CODECS
    from metrics.codecs.rates import report
    from metrics.data import photographs

    chosen = photographs(data, images, slice(None, None, every))
    report(chosen, names or ["jpeg", "adaptive", *PEER_CODECS], out)


@main.command()
@click.option("--images", default="kodak", help="A folder of the data. Tune on cid22.")
@click.option("--every", default=1, type=click.IntRange(1), help="Take every n-th image.")
@click.option("--target", default=1.5, help="The highest peak, in JND.")
@click.option("--prefilters", is_flag=True, help="Try changing the encoders' input instead.")
@data_option
def web(images: str, every: int, target: float, prefilters: bool, data: Path) -> None:
    """Compare AVIF, WebP and JPEG XL to a target with one fixed quality for all images."""
    from metrics.codecs import fixed_quality
    from metrics.codecs import prefilters as changed_inputs
    from metrics.data import photographs

    chosen = photographs(data, images, slice(None, None, every))
    if prefilters:
        changed_inputs.report(chosen)
    else:
        fixed_quality.report(chosen, target)


@main.command()
@click.argument("config", type=PATH)
@held_out_option
@out_option
def restored(config: Path, held_out: bool, out: Path) -> None:
    """Compare the losses of a CONFIG of restoration networks whose runs have finished."""
    from metrics.learned.restored import report

    report(config, out, held_out=held_out)


@main.command()
@click.argument("config", type=PATH)
@click.option("--time", "timing", is_flag=True, help="Time a step with each loss instead.")
@held_out_option
@out_option
def learned(config: Path, timing: bool, held_out: bool, out: Path) -> None:
    """Compare the losses of a training CONFIG whose runs have finished."""
    from metrics.learned.compressed import report, time_steps

    if timing:
        time_steps(config)
    else:
        report(config, out, held_out=held_out)


@main.command()
@click.argument("manifests", type=PATH, nargs=-1)
@click.option("--metric", "names", multiple=True, help="A model or a peer; all if none is named.")
@click.option("--ppd", default=Viewing().ppd, help="How the images of SHEETS were seen.")
@data_option
@out_option
def agreement(
    manifests: tuple[Path, ...], names: tuple[str, ...], ppd: float, data: Path, out: Path
) -> None:
    """Correlate metrics with people's ratings, by default those in the data folder.

    Each of SHEETS is a CSV of reference, test and score, or the folder of CID22, TID2013 or
    KADID-10k as it was published.
    """
    from metrics.peers import PEERS
    from metrics.people.agreement import report
    from metrics.people.published import published_set
    from metrics.people.rated import own_set, public_sets

    sets = [
        (published_set if each.is_dir() else own_set)(each, Viewing(ppd=ppd)) for each in manifests
    ]
    report(sets or public_sets(data), names or [*list_models()[1:], *PEERS], out)


@main.command()
@model_option
@data_option
@out_option
def psychophysics(model: str, data: Path, out: Path) -> None:
    """Compare a model's detection thresholds with people's."""
    from metrics.people.psychophysics import report

    report(data, model, out)


@main.command()
@model_option
@data_option
def robustness(model: str, data: Path) -> None:
    """Check sampling, text, distance, other damage, shifts, and the scale."""
    from metrics.people.robustness import report

    report(data, model)


@main.command()
@click.option("--model", "models", multiple=True, default=["default", "ptf-3"], help="A model.")
@click.option("--every", default=1, type=click.IntRange(1), help="Take every n-th image.")
@data_option
def encoders(models: tuple[str, ...], every: int, data: Path) -> None:
    """Compare both scores with people's Elo ratings of 25 JPEG settings."""
    from metrics.people.encoders import report

    report(data, models, every)


@main.command()
@click.argument("config", type=PATH)
@click.option("--write", is_flag=True, help="Write the fitted values as a new model's file.")
@click.option("--name", default="ptf-refit", help="The new model's name, which must be free.")
@click.option("--check", is_flag=True, help="Fail unless the values are the released model's.")
@data_option
def calibrate(config: Path, write: bool, name: str, check: bool, data: Path) -> None:
    """Fit a model, and validate it by leaving out whole sets or scenes."""
    from metrics.calibration import run
    from metrics.calibration.config import read_config

    run.calibrate(read_config(config), data, name=name if write else None, check=check)


@main.command()
@click.option("--model", "models", multiple=True, default=["ptf-3", "ptf-4"], help="A model.")
@click.option("--scenes", default=100, type=click.IntRange(1), help="How many are drawn.")
@click.option("--seed", default=100, type=click.IntRange(0), help="Calibration counts from 0.")
@data_option
def holes(models: tuple[str, ...], scenes: int, seed: int, data: Path) -> None:
    """Count the pairs that models order against both SSIMULACRA 2 and ColorVideoVDP."""
    from metrics.holes.report import report

    report(data, models, scenes, seed)


@main.command()
@click.option("--every", default=3, type=click.IntRange(1), help="The metrics see every n-th file.")
@data_option
def dials(every: int, data: Path) -> None:
    """Show how even the peak and the distortion are, and their values at libjpeg's qualities."""
    from metrics.people.dials import report

    report(data, every)


@main.command()
@click.option("--every", default=15, type=click.IntRange(1), help="Take every n-th photograph.")
@data_option
def effort(every: int, data: Path) -> None:
    """Measure AVIF at each effort, and libjpeg with the model's tables."""
    from metrics.codecs.effort import report

    report(data, every)


@main.command("one-picture")
@click.option("--images", default="kodak", help="A folder of the data. Tune on cid22.")
@click.option("--crops", default=8, type=click.IntRange(2), help="Half of them are saturated.")
@click.option("--photometric-weight", default=200.0, help="That of PerceptualLoss.")
@data_option
@out_option
def one_picture(images: str, crops: int, photometric_weight: float, data: Path, out: Path) -> None:
    """Fit Gaussians and a coordinate network to single pictures, with each loss."""
    from metrics.data import photographs
    from metrics.learned.one_picture import report

    report(photographs(data, images), crops, photometric_weight, out)


@main.command()
@click.option("--device", default="auto", help="A torch device, such as cpu or cuda.")
@click.option(
    "--size",
    "sizes",
    multiple=True,
    type=click.Choice(["scoring", "batch", "1080p", "24mp", "other", "codecs", "large-codecs"]),
    help="Which tables; all but the codecs' if none is named.",
)
@click.option(
    "--loss", "names", multiple=True, help="A peer, codec, or model[+compile|+plain|+composed]."
)
@data_option
def speed(device: str, sizes: tuple[str, ...], names: tuple[str, ...], data: Path) -> None:
    """Time our models and codecs beside their peers. Compiling takes minutes the first time."""
    from metrics.speed import codec_speed, scaling, scoring
    from metrics.speed import steps as speed
    from ptorch_ptf._core.devices import pick_device

    chosen = pick_device(device)
    speed.describe(chosen)
    for size in sizes or ("scoring", *speed.SIZES, "other"):
        if size == "scoring":
            scoring.report(data)
            continue
        if size.endswith("codecs"):
            codec_speed.report(data, size, names)
            continue
        if size == "other":
            scaling.report(chosen)
            continue
        ours = ["ptf-4+plain", *list_models()[2:]] if size == "batch" else ["watson"]
        rounds = {"batch": 15, "1080p": 5, "24mp": 1}[size]
        speed.report(size, names or [*speed.PEERS, "ptf-4", *ours], chosen, rounds)


@main.command()
@out_option
def figures(out: Path) -> None:
    """Draw the pictures that explain the model."""
    from metrics.figures import draw

    draw(out)


@main.command("grid-search")
@click.option("--count", default=5, help="Pictures of each kind.")
@click.option("--seed", default=4, help="Of the pictures.")
@data_option
def grid_search(count: int, seed: int, data: Path) -> None:
    """Check each standard format's file against a search over its encoder's settings."""
    from metrics.codecs.grid_search import report

    report(data, count, seed)


@main.group(cls=Commands)
def video() -> None:
    """Measure the video model."""


@video.command()
@click.option("--every", default=25, type=click.IntRange(1), help="Show every n-th row as a clip.")
@data_option
def flicker(every: int, data: Path) -> None:
    """Compare its thresholds with people's, and refit it with each study left out."""
    from metrics.video.flicker import report

    report(data, every)


@video.command()
@data_option
def motion(data: Path) -> None:
    """Compare its distortion with people's ratings of moving textures."""
    from metrics.video.motion import report

    report(data)


@video.command()
@data_option
def encodes(data: Path) -> None:
    """Order x264, x265 and AV1 encodes beside ColorVideoVDP and VMAF."""
    from metrics.video.encodes import report

    report(data)


@video.command()
@click.option("--steps", default=1000, type=click.IntRange(10), help="Of each training.")
@click.option("--seeds", default=2, type=click.IntRange(1), help="The trainings with each loss.")
@data_option
def denoiser(steps: int, seeds: int, data: Path) -> None:
    """Train a multi-frame denoiser with the video loss, the still loss and L1."""
    from metrics.video.denoising import report

    report(data, steps, seeds)


@video.command()
@data_option
def matrices(data: Path) -> None:
    """Encode with the model's quantization matrices, against x265's and x264's defaults."""
    from metrics.video.matrices import report

    report(data)


@video.command()
@data_option
def compress(data: Path) -> None:
    """Time ptf compress on a clip of a minute, beside one encode."""
    from metrics.video.compress_time import report

    report(data)


@video.command("speed")
@click.option("--memory", is_flag=True, help="Measure the memory at two lengths instead.")
@data_option
def video_speed(memory: bool, data: Path) -> None:
    """Time ptf score beside FFmpeg's libvmaf, and the video loss beside the still one."""
    from metrics.video.speed import report_memory, report_times

    (report_memory if memory else report_times)(data)


@main.command("gpu-costs")
def gpu_costs() -> None:
    """Count the GPU kernels' launches, traffic and spills beside MS-SSIM's, without a GPU."""
    from metrics.speed.gpu_build import report

    report()


if __name__ == "__main__":
    main(prog_name="python -m metrics")
