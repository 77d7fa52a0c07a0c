"""One self-contained HTML page of results."""

import heapq
import html
import math
from collections.abc import Iterator, Sequence
from typing import TextIO

from PIL import Image

from ptorch_ptf._core.text import printable
from ptorch_ptf.io.pages import asset, png_base64
from ptorch_ptf.scoring.illustration import Excerpt
from ptorch_ptf.scoring.journal import Journal
from ptorch_ptf.scoring.pairs import Pair
from ptorch_ptf.scoring.pipeline import Scored, Scorer
from ptorch_ptf.scoring.report.chart import chart
from ptorch_ptf.scoring.report.rates import Curves
from ptorch_ptf.scoring.rows import FrameScores, Row
from ptorch_ptf.scoring.tables import CLIP_CAVEAT, citation, clip_sentence, remarks
from ptorch_ptf.scoring.workers import WORST

_COLUMNS = (
    ("distortion", "Distortion, JND", ".3f"),
    ("peak", "Peak, JND", ".3f"),
    ("probability", "Chance of being seen", ".0%"),
    ("psnr", "PSNR, dB", ".2f"),
    ("bpp", "Bits per pixel", ".3f"),
)

_POINTS = 560  # A curve over time has at most one point for each unit of the chart's width.


def _text(text: str) -> str:
    return html.escape(printable(text))


def _image(picture: Image.Image, role: str) -> str:
    return f'<img class="{role}" alt="{role}" src="data:image/png;base64,{png_base64(picture)}">'


def _timeline(row: Row, series: Sequence[FrameScores]) -> str:
    """A clip's scores over time. A point that stands for several frames is their highest."""
    if not series or row.frame_rate is None:
        return ""
    step = math.ceil(len(series) / _POINTS)
    curves = {
        name: [
            (at / row.frame_rate, max(getattr(each, name) for each in series[at : at + step]))
            for at in range(0, len(series), step)
        ]
        for name in ("distortion", "peak")
    }
    return (
        f"<p>{clip_sentence(row)}</p>{chart(curves, 'seconds', 'JND', has_dots=len(series) == 1)}"
    )


def _figure(pair: Pair, row: Row, timeline: str, excerpt: Excerpt | None, scorer: Scorer) -> str:
    title = (
        f"<h3>{_text(row.test)}</h3><p>Distortion {row.distortion:.2f}, peak {row.peak:.2f} JND</p>"
        + timeline
    )
    if excerpt is None:  # The row is from an earlier run.
        again, _, illustrate = next(e for e in scorer.events([pair]) if isinstance(e, Scored))
        if illustrate is None:
            return f'<article>{title}<p class="error">{_text(again.error)}</p></article>'
        excerpt = illustrate().excerpt()
    return (
        f'<article>{title}<div class="pictures"><button class="flip" aria-pressed="false">'
        f"{_image(excerpt.test, 'test')}{_image(excerpt.original, 'original')}<span></span>"
        f"</button>{_image(excerpt.map, 'map')}</div></article>"
    )


def _curves(curves: Curves) -> Iterator[str]:
    means = {codec: curves.mean(codec) for codec in curves.codecs}
    if sum(map(len, means.values())) < 2:
        return
    yield "<h2>Rate and distortion</h2>"
    yield f"<p>Means over the {len(curves.references)} references that all have scored.</p>"
    yield chart(means, "bits per pixel", "distortion, JND")
    anchor, *others = curves.codecs
    if others:
        yield f'<table id="bd-rate"><tr><th>Codec<th>BD-rate against {_text(anchor)}'
        for codec in others:
            value = curves.bd_rate(codec, anchor)
            cell = (
                "needs two settings each, in a shared range" if value is None else f"{value:+.1%}"
            )
            yield f"<tr><td>{_text(codec)}<td>{cell}"
        yield "</table><p>Below zero means fewer bits at equal distortion.</p>"


def _table(journal: Journal) -> Iterator[str]:
    titles = ("Test", "Reference", *(title for _, title, _ in _COLUMNS), "Remarks")
    yield '<h2>All pairs</h2><table id="pairs"><thead><tr>'
    yield "".join(f"<th><button>{title}</button>" for title in titles) + "</thead><tbody>"
    for row in journal:
        yield '<tr class="error">' if row.error else "<tr>"
        yield f"<td>{_text(row.test)}<td>{_text(row.reference)}"
        for name, _, style in _COLUMNS:
            value = getattr(row, name)
            yield "<td>" if value is None else f'<td data-value="{min(value, 1e9)}">{value:{style}}'
        yield f"<td>{_text(row.error or remarks(row))}\n"
    yield "</tbody></table>"


def write_report(
    pairs: Sequence[Pair],
    journal: Journal,
    excerpts: dict[int, Excerpt],
    scorer: Scorer,
    file: TextIO,
) -> None:
    """The curves, the worst images, and a sortable table of every row."""
    before, after = asset(__package__, "report.html").split("<!-- results -->")
    failed = sum(bool(row.error) for row in journal)
    file.write(f"{before}<p>{len(pairs) - failed} scored, {failed} failed, by ")
    usual = min(journal, key=lambda row: (bool(row.error), row.color_space != "srgb"))
    models = {row.model: citation(row) for row in journal if not row.error}
    conditions = " and ".join((models | {usual.model: citation(usual)}).values())
    has_clips = any(row.frames for row in journal)
    caveat = f" {CLIP_CAVEAT}" if has_clips else ""
    file.write(f"{_text(conditions)}.{caveat}</p>")
    file.writelines(_curves(Curves(zip(pairs, journal, strict=True))))
    scored = (both for both in enumerate(journal) if not both[1].error)
    if worst := heapq.nlargest(WORST, scored, key=lambda both: both[1].distortion or 0):
        file.write(f"<h2>The worst {'pairs' if has_clips else 'images'}</h2>")
        file.write("<p>Click a picture to flip it to the original.</p>")
        for at, row in worst:
            timeline = _timeline(row, journal.frames(at))
            file.write(_figure(pairs[at], row, timeline, excerpts.get(at), scorer))
    file.writelines(_table(journal))
    file.write(after)
