"""One self-contained HTML page of results."""

import heapq
import html
from collections.abc import Iterator, Sequence
from typing import TextIO

from PIL import Image

from ptorch_ptf.evaluation.page import asset, png_base64
from ptorch_ptf.evaluation.report.chart import chart
from ptorch_ptf.evaluation.report.rates import Curves
from ptorch_ptf.evaluation.scoring.illustration import Excerpt
from ptorch_ptf.evaluation.scoring.journal import Journal
from ptorch_ptf.evaluation.scoring.pairs import Pair
from ptorch_ptf.evaluation.scoring.rows import Row, printable
from ptorch_ptf.evaluation.scoring.scorer import Scorer
from ptorch_ptf.evaluation.scoring.work import WORST

_COLUMNS = (
    ("distortion", "Distortion, JND", ".3f"),
    ("peak", "Peak, JND", ".3f"),
    ("probability", "Chance of being seen", ".0%"),
    ("psnr", "PSNR, dB", ".2f"),
    ("bpp", "Bits per pixel", ".3f"),
)


def _text(text: str) -> str:
    return html.escape(printable(text))


def _image(picture: Image.Image, role: str) -> str:
    return f'<img class="{role}" alt="{role}" src="data:image/png;base64,{png_base64(picture)}">'


def _figure(pair: Pair, row: Row, excerpt: Excerpt | None, scorer: Scorer) -> str:
    title = (
        f"<h3>{_text(row.test)}</h3><p>Distortion {row.distortion:.2f}, peak {row.peak:.2f} JND</p>"
    )
    if excerpt is None:  # The row is from an earlier run.
        ((again, illustrate),) = scorer.score([pair])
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
    yield chart(means)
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
        yield f"<td>{_text(row.error or row.remarks)}\n"
    yield "</tbody></table>"


def write_report(
    pairs: Sequence[Pair],
    journal: Journal,
    excerpts: dict[int, Excerpt],
    scorer: Scorer,
    file: TextIO,
) -> None:
    """The curves, the worst images, and a sortable table of every row."""
    before, after = asset("report/report.html").split("<!-- results -->")
    failed = sum(bool(row.error) for row in journal)
    file.write(f"{before}<p>{len(pairs) - failed} scored, {failed} failed, by ")
    usual = min(journal, key=lambda row: row.color_space != "srgb")
    file.write(f"{_text(usual.conditions)}.</p>")
    file.writelines(_curves(Curves(zip(pairs, journal, strict=True))))
    scored = (both for both in enumerate(journal) if not both[1].error)
    if worst := heapq.nlargest(WORST, scored, key=lambda both: both[1].distortion or 0):
        file.write("<h2>The worst images</h2><p>Click a picture to flip it to the original.</p>")
        file.writelines(_figure(pairs[at], row, excerpts.get(at), scorer) for at, row in worst)
    file.writelines(_table(journal))
    file.write(after)
