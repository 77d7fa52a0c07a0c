"""Tables on the terminal, and plots in files."""

import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure
from rich import box
from rich.console import Console
from rich.table import Table

from ptorch_ptf._core.atomic import write_atomically

console = Console(markup=False, highlight=False, width=None if Console().is_terminal else 160)


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table that is also valid Markdown."""
    table = Table(*header, box=box.MARKDOWN)
    for row in rows:
        table.add_row(*row)
    console.print(title, table)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG or a WebP, by the suffix, making its folder if need be."""
    file = io.BytesIO()
    options = {"quality": 92} if path.suffix == ".webp" else {}
    figure.savefig(file, format=path.suffix[1:], dpi=100, pil_kwargs=options)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, file.getvalue())
    console.print(f"Wrote {path}.")
