"""One self-contained HTML page that runs a two-alternative forced-choice test."""

import hashlib
import json
from collections.abc import Iterable
from typing import BinaryIO

from PIL import Image

from ptorch_ptf._core.text import printable
from ptorch_ptf.io.pages import asset, png_base64
from ptorch_ptf.scoring.pipeline import Scorer
from ptorch_ptf.scoring.tables import escape_formula
from ptorch_ptf.trial.stimuli import Stimulus

# The browser holds the whole page in memory, and Chromium's strings end at 512 MiB.
MAX_PAGE_BYTES = 500_000_000
_SCRIPTS = ("trial_results.js", "trial_stage.js", "trial_session.js")


def _embed(picture: Image.Image, embedded: set[str], file: BinaryIO) -> str:
    """Write a picture unless the page has it already, and return its element's id."""
    data = png_base64(picture).encode()
    key = hashlib.sha256(data).hexdigest()
    if key not in embedded:
        if file.tell() + len(data) > MAX_PAGE_BYTES:
            raise ValueError(
                f"The page would exceed {MAX_PAGE_BYTES / 1e6:g} MB, which is too much for a "
                "browser. Use fewer pairs, or crop the images."
            )
        embedded.add(key)
        file.writelines([f'<script type="text/plain" id="{key}">'.encode(), data, b"</script>\n"])
    return key


def write_trial(stimuli: Iterable[Stimulus], scorer: Scorer, file: BinaryIO) -> int:
    """Write the page, with one pair in memory at a time, and return the number of pairs."""
    before, after = asset(__package__, "trial.html").split("<!-- experiment -->")
    file.write(before.encode())
    embedded: set[str] = set()
    pairs = []
    for stimulus in stimuli:
        names = [printable(path) for path in stimulus.pair[:2]]
        pairs.append(
            {
                "name": names[1],
                "csvNames": [escape_formula(name) for name in names],
                "reference": _embed(stimulus.reference, embedded, file),
                "test": _embed(stimulus.test, embedded, file),
                "peak": float(f"{stimulus.peak:.6g}"),
                "probability": float(f"{stimulus.probability:.6g}"),
                "centre": stimulus.centre,
                "note": stimulus.note,
            }
        )
    if not pairs:
        raise ValueError("No pair is left to test. Give two images of one size that differ.")
    experiment = {
        "model": repr(scorer.model),
        "ppd": scorer.conditions.viewing.ppd,
        "peakLuminance": scorer.conditions.viewing.peak_luminance,
        "pairs": pairs,
    }
    # A file's name could otherwise close the element.
    data = json.dumps(experiment).replace("<", "\\u003c")
    file.write(f'<script type="application/json" id="experiment">{data}</script>\n'.encode())
    file.writelines(
        f"<script>\n{asset(__package__, name)}</script>\n".encode() for name in _SCRIPTS
    )
    file.write(after.encode())
    return len(pairs)
