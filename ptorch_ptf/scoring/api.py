"""The public function that scores files."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import torch

from ptorch_ptf._core.devices import pick_device
from ptorch_ptf._core.distributed import default_workers
from ptorch_ptf._core.options import check_choice, not_negative, positive
from ptorch_ptf.alignment.display import Conditions
from ptorch_ptf.alignment.geometry import parse_box
from ptorch_ptf.io.colour.spaces import Display
from ptorch_ptf.io.stored import MAX_MEGAPIXELS
from ptorch_ptf.io.video.assumed import parse_assumed
from ptorch_ptf.io.video.selection import Selection
from ptorch_ptf.models.module import AnyModel
from ptorch_ptf.models.registry import resolve
from ptorch_ptf.scoring.further import Metric, named_metrics
from ptorch_ptf.scoring.outputs import Outputs
from ptorch_ptf.scoring.pipeline import Scorer
from ptorch_ptf.scoring.run import Job, Run
from ptorch_ptf.scoring.tables import WRITERS
from ptorch_ptf.viewing import DESKTOP, Viewing

Name = str | os.PathLike[str]


def _path(name: Name | None) -> Path | None:
    return None if name is None else Path(name)


def _selection(start: float, duration: float | None, every: float | None) -> Selection:
    start = not_negative("start", start)
    stop = math.inf if duration is None else start + positive("duration", duration)
    if every is None or positive("every", every) == 1:
        return Selection(start, stop)
    if every < 1:
        raise ValueError(
            f"every must be at least 1, to score one second in so many; got {every:g}."
        )
    return Selection(start, stop, float(every), 1.0)


def score_files(
    *,
    reference: Name,
    test: Name | Sequence[Name] | None = None,
    model: AnyModel = "default",
    viewing: Viewing = DESKTOP,
    white_luminance: float = DESKTOP.peak_luminance,
    hdr_peak_luminance: float | None = None,
    scale: bool = False,
    crop: str | None = None,
    start: float = 0.0,
    duration: float | None = None,
    every: float | None = None,
    offset: int = 0,
    assume: str | Mapping[str, object] | None = None,
    metrics: Mapping[str, Metric] | Sequence[Metric] | None = None,
    max_megapixels: float = MAX_MEGAPIXELS,
    device: str | torch.device = "auto",
    workers: int | None = None,
    output: Name | None = None,
    format: str | None = None,
    frames: Name | None = None,
    report: Name | None = None,
    maps: Name | None = None,
    curves: Name | None = None,
) -> Run:
    """Score pictures and clips as ``ptf score`` does, and iterate over the rows that it prints.

    Each row is a named tuple with the command's columns. A pair that cannot be scored has the cause
    in ``error`` and None for its scores, and the run goes on. The files are read as the rows are
    asked for, and the outputs are written after the last row.

    Args:
        reference: A file or a folder. Without ``test``, it is a CSV that lists the pairs.
        test: One or several files or folders. In folders, files pair by relative path and stem.
        model: A name from :func:`list_models`, an instance, or a module of ``ptf.nn``.
        viewing: The distance, and the display of SDR files. Each file states its colour space.
        white_luminance: The cd/m² of 1 in a relative HDR file, and of SDR white beside HDR.
        hdr_peak_luminance: That of an HDR display. By default it is chosen for each pair.
        scale: Enlarge a smaller test to its reference's size.
        crop: The part of the reference to compare, such as ``"1920x800+0+140"``.
        start: The second of a clip at which scoring begins.
        duration: The seconds to score from there.
        every: Score only the first of every so many seconds.
        offset: The frames by which the test is late. A row's note names one that it finds.
        assume: What clips' files do not state, such as ``"size=1920x1080,format=yuv420p,rate=24"``.
        metrics: Further metrics by their names. Each is called as ``metric(test, reference)`` on
            ``(B, 3, H, W)`` code values in [0, 1] on the device, to which a module is moved. Its
            score is in the row under its name. That of a clip is the mean over its frames.
        max_megapixels: A larger picture is refused before it is decoded.
        device: By default, the first available of CUDA, MPS and the CPU.
        workers: The threads that decode and score. By default there is one a core, up to eight.
        output: A file for the rows. A run that has one resumes where it was stopped.
        format: ``table``, ``csv`` or ``jsonl``, in place of what that file's suffix says.
        frames: A CSV file for the scores of each frame of each clip.
        report: An HTML file for the report.
        maps: A PNG file for the map of one pair's damage, or a folder for those of several.
        curves: A JSON file for the codecs' curves and BD-rates.

    Examples:
        >>> import ptorch_ptf as ptf
        >>> from PIL import Image
        >>> picture = Image.radial_gradient("L")
        >>> picture.save("gradient.png")
        >>> picture.save("gradient.jpg", quality=10)
        >>> for row in ptf.score_files(reference="gradient.png", test="gradient.jpg"):
        ...     print(row.test, row.peak > 1)
        gradient.jpg True
    """
    if not isinstance(viewing, Viewing) or viewing.color_space != "srgb":
        raise ValueError(
            f"viewing must be a Viewing without a color_space, which files state; got {viewing!r}."
        )
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise ValueError(f"workers must be a whole number of at least 1; got {workers!r}.")
    if format is not None:
        check_choice("format", format, WRITERS)
    if not max_megapixels > 0:
        raise ValueError(f"max_megapixels must be a positive number; got {max_megapixels}.")
    tests = [test] if isinstance(test, str | os.PathLike) else list(test or ())
    if test is not None and not tests:
        raise ValueError("test is an empty list. Name a file or a folder.")
    if hdr_peak_luminance is not None:
        hdr_peak_luminance = positive("hdr_peak_luminance", hdr_peak_luminance)
    hdr = Display(positive("white_luminance", white_luminance), hdr_peak_luminance)
    if not isinstance(offset, int):
        raise ValueError(f"offset must be a whole number of frames; got {offset!r}.")
    parts = None if crop is None else parse_box(crop), _selection(start, duration, every)
    conditions = Conditions(viewing, hdr, scale, *parts, offset, parse_assumed(assume))
    chosen = pick_device(str(device))
    further = named_metrics(metrics, chosen)
    is_default = model == "default"
    job = Job(
        Path(reference),
        list(map(Path, tests)),
        Scorer(resolve(model, chosen), conditions, chosen, float(max_megapixels), further),
        is_default,
        Outputs(_path(output), _path(frames), _path(report), _path(maps), format, _path(curves)),
        workers or default_workers(),
    )
    return Run(job)
