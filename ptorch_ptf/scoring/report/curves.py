"""The report's charts: rate against distortion, and clips' scores over time."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from ptorch_ptf._core.text import html_text
from ptorch_ptf.scoring.curves.comparison import Comparison
from ptorch_ptf.scoring.curves.writing import caption, score_title
from ptorch_ptf.scoring.journal import Journal
from ptorch_ptf.scoring.report.chart import POINTS, Line, chart
from ptorch_ptf.scoring.rows import FrameScores

_TITLES = {"bpp": "bits per pixel", "kbps": "kbit/s", "distortion": "distortion, JND"}
_TITLES |= {"peak": "peak, JND", "psnr": "PSNR, dB"}
_MOST_CLIPS, _MOST_LINES = 12, 24


def over_time(series: Sequence[FrameScores], score: str) -> list[tuple[float, float]]:
    """A point that stands for several frames is their highest."""
    step = math.ceil(len(series) / POINTS)
    parts = (series[at : at + step] for at in range(0, len(series), step))
    return [(part[0].time, max(getattr(each, score) for each in part)) for part in parts]


def _savings(comparison: Comparison) -> Iterator[str]:
    titles = "".join(f"<th>{html_text(score_title(each))}" for each in comparison.scores)
    yield f'<p>{html_text(caption(comparison))}</p><table id="bd-rate"><tr><th>Codec{titles}'
    for codec, savings in comparison.savings.items():
        yield f"<tr><td>{html_text(codec)}" + "".join(f"<td>{each}" for each in savings.values())
    yield "</table>"


def _points(comparison: Comparison) -> Iterator[str]:
    names = [comparison.rate, *comparison.scores]
    titles = "".join(f"<th>{html_text(_TITLES.get(each, each))}" for each in names)
    yield f'<table id="points"><tr><th>Codec<th>Setting{titles}'
    for codec, curve in comparison.curves.items():
        for setting, *means in zip(curve.settings, *map(curve.mean, names), strict=True):
            yield f"<tr><td>{html_text(codec)}<td>{html_text(setting)}"
            yield "".join(f'<td data-value="{mean}">{mean:.5g}' for mean in means)
    yield "</table>"


def rate_curves(comparison: Comparison) -> Iterator[str]:
    """The chart, the BD-rates between its curves, and its points as numbers."""
    if not comparison.is_comparison:
        return
    yield "<h2>Rate and distortion</h2>"
    for problem in (*comparison.warnings, *comparison.problems):
        yield f'<p class="error">{html_text(problem)}</p>'
    if not comparison.curves:
        return
    lines, rate = [], comparison.rate
    for codec, curve in comparison.curves.items():
        points = zip(curve.mean(rate), curve.mean("distortion"), strict=True)
        lines.append(Line(codec, list(points), curve.settings))
    if (count := len(comparison.references)) > 1:
        yield f"<p>Each point is a mean over the {count} references that every setting has.</p>"
    yield chart(lines, _TITLES[rate], _TITLES["distortion"], of_rates=True)
    if comparison.savings:
        yield from _savings(comparison)
    yield from _points(comparison)


def encodes_over_time(journal: Journal, comparison: Comparison) -> Iterator[str]:
    """For each clip that has several encodes, their distortions in one chart."""
    positions = defaultdict(list)
    for at, row in enumerate(journal):
        if row.frames and not row.error:
            positions[row.reference].append(at)
    clips = [(clip, own) for clip, own in positions.items() if len(own) > 1]
    if clips:
        yield "<h2>The encodes over time</h2>"
    if len(clips) > _MOST_CLIPS or any(len(own) > _MOST_LINES for _, own in clips):
        yield f"<p>At most the first {_MOST_CLIPS} clips and {_MOST_LINES} encodes are drawn.</p>"
    for clip, own in clips[:_MOST_CLIPS]:
        lines = [
            Line(
                " ".join(name).strip(), over_time(journal.frames(at), "distortion"), (), name.curve
            )
            for at in own[:_MOST_LINES]
            if (name := comparison.names[at])
        ]
        yield f"<h3>{html_text(clip)}</h3>{chart(lines, 'seconds', _TITLES['distortion'])}"
