"""One self-contained HTML page of results."""

from collections.abc import Iterator, Sequence
from typing import TextIO

from PIL import Image

from ptorch_ptf._core.text import html_text
from ptorch_ptf.io.pages import asset, png_base64
from ptorch_ptf.scoring.curves.comparison import Comparison
from ptorch_ptf.scoring.illustration import Excerpt
from ptorch_ptf.scoring.journal import Journal
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pipeline import Scored, Scorer
from ptorch_ptf.scoring.report.chart import Line, chart
from ptorch_ptf.scoring.report.curves import encodes_over_time, over_time, rate_curves
from ptorch_ptf.scoring.rows import FrameScores, Row
from ptorch_ptf.scoring.summary import summary
from ptorch_ptf.scoring.tables import (
    CLIP_CAVEAT,
    clip_sentence,
    conditions_of,
    sentences,
    shared_sentences,
)
from ptorch_ptf.scoring.workers import Result

_COLUMNS = (
    ("distortion", "Distortion, JND", ".3f"),
    ("peak", "Peak, JND", ".3f"),
    ("probability", "Chance of being seen", ".0%"),
    ("psnr", "PSNR, dB", ".2f"),
    ("bpp", "Bits per pixel", ".3f"),
)


def _image(picture: Image.Image, role: str) -> str:
    return f'<img class="{role}" alt="{role}" src="data:image/png;base64,{png_base64(picture)}">'


def _timeline(row: Row, series: Sequence[FrameScores]) -> str:
    if not series:
        return ""
    lines = [Line(name, over_time(series, name)) for name in ("distortion", "peak")]
    return f"<p>{clip_sentence(row)}</p>{chart(lines, 'seconds', 'JND')}"


def _figure(pair: Pair, row: Row, timeline: str, excerpt: Excerpt | None, scorer: Scorer) -> str:
    title = (
        f"<h3>{html_text(row.test)}</h3>"
        f"<p>Distortion {row.distortion:.2f}, peak {row.peak:.2f} JND</p>" + timeline
    )
    if excerpt is None:  # The row is from an earlier run.
        again, _, illustrate = next(e for e in scorer.events([pair]) if isinstance(e, Scored))
        if illustrate is None:
            return f'<article>{title}<p class="error">{html_text(again.error)}</p></article>'
        excerpt = illustrate().excerpt()
    return (
        f'<article>{title}<div class="pictures"><button class="flip" aria-pressed="false">'
        f"{_image(excerpt.test, 'test')}{_image(excerpt.original, 'original')}<span></span>"
        f"</button>{_image(excerpt.map, 'map')}</div></article>"
    )


def _table(journal: Journal) -> Iterator[str]:
    columns = [*_COLUMNS, *[("kbps", "kbit/s", ".0f")] * any(row.frames for row in journal)]
    columns += {name: (name, name, ".4g") for row in journal for name in row.metrics}.values()
    titles = ("Test", "Reference", *(title for _, title, _ in columns), "Remarks")
    yield "<h2>All pairs</h2>"
    if shared := shared_sentences(journal):
        yield f"<p>In every row: {html_text(' '.join(shared))}</p>"
    yield '<table id="pairs"><thead><tr>'
    yield "".join(f"<th><button>{html_text(title)}</button>" for title in titles)
    yield "</thead><tbody>"
    for row in journal:
        yield '<tr class="error">' if row.error else "<tr>"
        yield f"<td>{html_text(row.test)}<td>{html_text(row.reference)}"
        for name, _, style in columns:
            value = row.columns(of_clip=True).get(name)
            yield "<td>" if value is None else f'<td data-value="{min(value, 1e9)}">{value:{style}}'
        remarks = " ".join(each for each in sentences(row) if each not in shared)
        yield f"<td>{html_text(row.error or remarks)}\n"
    yield "</tbody></table>"


def write_report(
    pairs: Sequence[Pair],
    journal: Journal,
    worst: Sequence[Result],
    scorer: Scorer,
    comparison: Comparison,
    file: TextIO,
) -> None:
    """The curves, each folder's summary, the worst images, and a sortable table of every row."""
    before, after = asset(__package__, "report.html").split("<!-- results -->")
    failed, has_clips = sum(bool(row.error) for row in journal), any(row.frames for row in journal)
    file.write(f"{before}<p>{len(pairs) - failed} scored, {failed} failed, by ")
    file.write(f"{html_text(conditions_of(journal))}. {CLIP_CAVEAT if has_clips else ''}</p>")
    file.writelines(rate_curves(comparison))
    file.writelines(encodes_over_time(journal, comparison))
    if len(pairs) > 1:
        lines = map(html_text, summary(zip(pairs, journal, strict=True), 0).splitlines())
        file.writelines(["<h2>Each folder</h2><pre>", "\n".join(lines), "</pre>"])
    if worst:
        file.write(f"<h2>The worst {'pairs' if has_clips else 'images'}</h2>")
        file.write("<p>Click a picture to flip it to the original.</p>")
    for at, row, _, excerpt in worst:
        file.write(_figure(pairs[at], row, _timeline(row, journal.frames(at)), excerpt, scorer))
    file.writelines(_table(journal))
    file.write(after)
