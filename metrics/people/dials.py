"""How even each of the codecs' dials is, and what its values mean in familiar qualities."""

import csv
from pathlib import Path

import numpy as np
import torch

import ptorch_ptf as ptf
from metrics.curves import PEER_METRICS
from metrics.data import photographs, require
from metrics.output import show_table
from metrics.peers import distance, peer_score
from metrics.people.statistics import Values
from metrics.round_trip import libjpeg

_QUALITIES = (95, 90, 85, 75, 50)


def _show_qualities(data: Path) -> None:
    images, rows = photographs(data, "cid22", slice(0, None, 2)), []
    for quality in _QUALITIES:
        results = (ptf.compare(libjpeg(each, quality, "4:2:0"), each) for each in images)
        scores = torch.tensor([[each.distortion, each.peak] for each in results])
        rows.append([str(quality), *(f"{each:.2f}" for each in scores.median(0).values)])
    title = f"Medians over {len(images)} of CID22's photographs, at 4:2:0"
    show_table(title, ["libjpeg's quality", "distortion", "peak"], rows)


def spread(dial: Values, judged: Values) -> float:
    """The RMS difference of a judge's scores from the parabola that fits them over a dial."""
    return float(np.std(judged - np.polyval(np.polyfit(dial, judged, 2), dial)))


def _show_evenness(data: Path, every: int) -> None:
    with (path := require(data, "cid22_rated/scores.csv")).open() as file:
        rows = [row for row in csv.DictReader(file) if row["dist"].endswith(".jpg")]
    dials, judged = [], []
    for index, row in enumerate(rows):
        pair = [ptf.read_image(path.parent / row[name]) for name in ("dist", "ref")]
        ours = ptf.compare(*pair)
        dials.append(
            np.log([101 - float(row["quality"]), ours.peak.item(), ours.distortion.item()])
        )
        if index % every == 0:
            scores = ((x, peer_score(x, pair[0], pair[1], ptf.Viewing())) for x in PEER_METRICS)
            judged.append(np.log([distance(*each) for each in scores]))
    people, table = np.array([float(row["score"]) for row in rows]), []
    names = ("mozjpeg's quality", "the peak", "the distortion")
    for name, dial in zip(names, np.transpose(dials), strict=True):
        outside = (f"{spread(dial[::every], each):.0%}" for each in np.transpose(judged))
        table.append([name, f"{spread(dial, people):.1f}", *outside])
    title = (
        f"The spread at one value of a dial, over {len(rows)} JPEGs ({len(judged)} for the metrics)"
    )
    show_table(title, ["", "people's score", *PEER_METRICS], table)


def report(data: Path, every: int) -> None:
    """Print both tables."""
    _show_qualities(data)
    _show_evenness(data, every)
