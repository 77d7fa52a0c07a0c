"""A comparison of codecs as lines for the terminal, and as JSON."""

import json
import math
import re
from pathlib import Path
from typing import Any

from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf._core.text import printable
from ptorch_ptf.scoring.curves.comparison import CONFIDENCE, Comparison

_COMPRESSAI_NAMES = {"psnr": "psnr-rgb", "ms-ssim": "ms-ssim-rgb"}


def caption(comparison: Comparison) -> str:
    """What the BD-rates are."""
    count = len(comparison.references)
    over = f", with {CONFIDENCE}% intervals over {count} references" if count > 1 else ""
    return f"BD-rate against {comparison.anchor}{over}. Negative is smaller."


def score_title(name: str) -> str:
    """A score's name in a table."""
    return "PSNR" if name == "psnr" else name


def table_lines(comparison: Comparison) -> list[str]:
    """The BD-rates in aligned columns, if there are any."""
    if not comparison.savings:
        return []
    rows = [["", *map(score_title, comparison.scores)]]
    rows += [[codec, *map(str, each.values())] for codec, each in comparison.savings.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [printable(line) for line in (caption(comparison), *table, *comparison.problems)]


def _of_codec(comparison: Comparison, codec: str) -> dict[str, Any]:
    """In the form that CompressAI's plotting tool reads."""
    curve, results = comparison.curves[codec], dict[str, Any]()
    for name in curve.values:
        means = [each if math.isfinite(each) else None for each in curve.mean(name)]
        results |= dict.fromkeys((name, _COMPRESSAI_NAMES.get(name, name)), means)
    savings = {
        score: {
            "percent": each.value,
            "interval": each.interval,
            "of_references": dict(zip(comparison.references, each.of_references, strict=False)),
            "mean_of_references": each.mean_of_references,
            "problem": each.problem,
        }
        for score, each in comparison.savings.get(codec, {}).items()
    }
    return {"name": codec, "settings": curve.settings, "results": results, "bd_rate": savings}


def codec_file(path: Path, codec: str) -> Path:
    """Where one codec's curve goes, beside the file of all."""
    name = re.sub(r"[^\w.-]", "_", codec)
    return path.with_name(f"{path.stem}.{name}{path.suffix}")


def write_curves(path: Path, comparison: Comparison, description: str) -> None:
    """The plotting tool takes one curve a file. It finds the last codec's in the file of all."""
    shared: dict[str, Any] = {"description": description, "anchor": comparison.anchor}
    shared |= {"references": comparison.references, "warnings": comparison.warnings}
    codecs = [_of_codec(comparison, codec) for codec in comparison.curves]
    contents = {codec_file(path, each["name"]): each | shared for each in codecs}
    contents[path] = (codecs[-1] if codecs else {}) | shared | {"curves": codecs}
    for file, content in contents.items():
        write_atomically(file, f"{json.dumps(content, indent=2, allow_nan=False)}\n".encode())
