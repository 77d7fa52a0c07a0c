"""Guards against a model that knows only the pictures and conditions that it was fitted to."""

from pathlib import Path

import numpy as np
import torch
from scipy.stats import rankdata, spearmanr
from torch import Tensor

import ptorch_ptf as ptf
from metrics.data import photographs
from metrics.output import show_table
from metrics.people import consensus, sampling, text
from metrics.people.rated import cid22_rated
from metrics.people.statistics import Values
from metrics.round_trip import libjpeg

_QUALITIES = (*((q, "4:2:0") for q in (10, 30, 50, 75, 85, 90, 95)), (90, "4:4:4"), (95, "4:4:4"))
_PEER_METRICS = ("MS-SSIM", "FSIM", "HaarPSI", "ColorVideoVDP", "SSIMULACRA2", "Butteraugli")


def shift_change(test: Tensor, reference: Tensor, model: str) -> tuple[float, float]:
    """The most that moving both images by 1 to 7 pixels changes the distortion, and the peak.

    A window slides across, down, and along the diagonal, clear of the photograph's own border.
    """
    height, width = (side - 24 for side in reference.shape[-2:])
    offsets = [(0, 0), *((a * n, b * n) for n in range(1, 8) for a, b in ((0, 1), (1, 0), (1, 1)))]
    scores = []
    for top, left in offsets:
        pair = (x[..., 8 + top :, 8 + left :][..., :height, :width] for x in (test, reference))
        result = ptf.compare(*pair, model=model)
        scores.append(torch.cat([result.distortion, result.peak]))
    distortion, peak = (torch.stack(scores) / scores[0] - 1).abs().amax(0).tolist()
    return distortion, peak


def _order(data: Path, model: str) -> None:
    scenes = [consensus.damage(crop) for crop in consensus.crops(data, consensus.FOR_CHECKING)]
    peers = consensus.peer_ranks(scenes, _PEER_METRICS)
    ours = torch.cat([ptf.Reference(s.reference, model=model).distortion(s.tests) for s in scenes])
    rows = [[model, f"{spearmanr(ours, peers.mean(1))[0]:.3f}", ""]]
    for index, name in enumerate(_PEER_METRICS):
        others = np.delete(peers, index, 1).mean(1)
        rows.append([name, *(f"{spearmanr(peers[:, index], x)[0]:.3f}" for x in (others, ours))])
    title = f"{len(ours)} damaged images of scenes that calibration never saw"
    show_table(title, ["metric", "SROCC with the other peers' mean rank", f"with {model}"], rows)

    kinds = np.array([kind for scene in scenes for kind in scene.kinds])
    excess = (rankdata(ours) - rankdata(peers.mean(1))) / len(ours)
    rows = []
    for kind in dict.fromkeys(kinds):
        rising = (ours[kinds == kind].view(len(scenes), -1).diff() > 0).all(1)
        rows.append(
            [kind, f"{100 * excess[kinds == kind].mean():+.0f}", f"{rising.sum()} of {len(scenes)}"]
        )
    show_table(
        "By kind", ["", "our percentile less the peers'", "scenes with strengths in order"], rows
    )


def _sampling(model: str) -> None:
    shown = sampling.resampled(ptf.Viewing().ppd, seed=1)
    results = [ptf.compare(x.test, x.reference, model=model, viewing=x.viewing) for x in shown]
    rows, count = [], len(sampling.REPEATS)
    for first in range(0, len(shown), count):
        same = results[first : first + count]
        scores = ([each.peak for each in same], [each.distortion for each in same])
        rows.append([shown[first].kind, *(" ".join(f"{float(x):.2f}" for x in r) for r in scores)])
    title = f"The same light, with each pixel repeated {sampling.REPEATS} times"
    show_table(title, ["", "peak", "distortion"], rows)


def text_peaks(model: str, count: int = 100) -> dict[str, list[float]]:
    """The peaks of so many changed characters of each kind. Calibration drew others."""
    peaks: dict[str, list[float]] = {kind: [] for kind in text.KINDS}
    for kind, test, reference in text.changes(count, seed=1):
        peaks[kind].append(ptf.compare(test, reference, model=model).peak.item())
    return peaks


def _text(model: str) -> None:
    rows = [
        [kind, *(f"{np.mean(np.array(p) >= x):.0%}" for x in (1, text.VISIBLE)), _spread(p, ".2f")]
        for kind, p in text_peaks(model).items()
    ]
    header = ["", "peak of 1 or more", f"of {text.VISIBLE} or more", "median (range)"]
    show_table("One character changed in 14-pixel text", header, rows)


def _distances(data: Path, model: str) -> None:
    ratings, ppds = cid22_rated(data).ratings, (25, 40, 60)
    pairs = ((ptf.read_image(each.test), ptf.read_image(each.reference)) for each in ratings)
    scores = [
        [ptf.distortion(*pair, model=model, viewing=ptf.Viewing(ppd=ppd)).item() for ppd in ppds]
        for pair in pairs
    ]
    people = [rating.score for rating in ratings]
    row = [f"{spearmanr(each, people)[0]:.3f}" for each in np.transpose(scores)]
    show_table("CID22's SROCC by the assumed distance", [f"{ppd} ppd" for ppd in ppds], [row])


def _scale(kodak: list[Tensor], model: str, anchor: str = "ptf-3") -> None:
    def medians(tests: list[Tensor], name: str) -> Values:
        results = (ptf.compare(*pair, model=name) for pair in zip(tests, kodak, strict=True))
        return np.median([[each.distortion.item(), each.peak.item()] for each in results], 0)

    rows = []
    for quality, chroma in _QUALITIES:
        tests = [libjpeg(image, quality, chroma) for image in kodak]
        both = zip(medians(tests, model), medians(tests, anchor), strict=True)
        rows.append([f"{quality}, {chroma}", *(f"{a:.2f} ({a / b - 1:+.0%})" for a, b in both)])
    title = f"Medians over Kodak JPEGs (and against {anchor}'s)"
    show_table(title, ["quality", "distortion", "peak"], rows)


def _spread(values: list[float], style: str) -> str:
    low, middle, high = np.percentile(values, [0, 50, 100])
    return f"{middle:{style}} ({low:{style}} to {high:{style}})"


def report(data: Path, model: str) -> None:
    """Print the effects of sampling, text, distance, other damage and shifts, and the scale."""
    _sampling(model)
    _text(model)
    _distances(data, model)
    _scale(kodak := photographs(data, "kodak"), model)
    _order(data, model)
    rows = []
    for quality in (20, 60, 90):
        changes = [
            shift_change(libjpeg(image, quality, "4:4:4"), image, model) for image in kodak[::2]
        ]
        rows.append([str(quality), *(_spread(list(c), ".1%") for c in zip(*changes, strict=True))])
    title = "Largest change under shifts of 1 to 7 pixels, on 12 Kodak JPEGs: median (range)"
    show_table(title, ["quality", "distortion", "peak"], rows)

    ladders = []
    for image in kodak:
        tests, scores = consensus.jpeg_ladder(image)
        ladders.append((scores, ptf.Reference(image, model=model).compare(tests)))
    rows = [
        [
            str(target),
            _spread([consensus.score_at(target, s, r.distortion) for s, r in ladders], ".2f"),
            _spread([consensus.score_at(target, s, r.peak) for s, r in ladders], ".2f"),
        ]
        for target in (79, 90)
    ]
    show_table("Kodak JPEGs in JND: median (range)", ["SSIMULACRA 2", "distortion", "peak"], rows)
