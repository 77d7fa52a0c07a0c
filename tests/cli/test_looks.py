"""The output looks like the input, as Chromium shows both, or a warning says why not."""

from pathlib import Path

import numpy as np
import pytest

from tests.support import files, spellings
from tests.support.browser import FLAGS, shown

# Browsers ignore what these files say, or take it otherwise than its standard does.
WARNED = {
    "late exif.png",
    "text exif.png",
    "primaries.png",
    "limited.png",
    "exif.webp",
    "profile.gif",
}
WARNED |= {f"curve {code}.{kind}" for code in (7, 9, 10, 11, 12) for kind in ("png", "avif")}


@pytest.mark.parametrize("suffix", ["webp", "jpeg"])
def test_every_input_looks_the_same_or_is_warned_of(run, launch_browser, suffix):
    page = (browser := launch_browser(args=FLAGS)).new_page()
    inputs = {name: (data, data) for name, data in spellings.for_browsers().items()}
    inputs |= spellings.for_others()
    if suffix == "jpeg":  # Its coefficients may be kept, with their orientation and their profile.
        inputs = {name: both for name, both in inputs.items() if name.endswith(suffix)}
    words, unlike = {"webp": ["--target", 0.4], "jpeg": ["--max-bytes", 9999]}[suffix], {}
    for name, (data, like) in inputs.items():
        Path(name).write_bytes(data)
        result = run("compress", name, f"out.{suffix}", "--force", "--metadata", "all", *words)
        before = shown(page, like, name.rpartition(".")[2] if like is data else "png")
        after = shown(page, Path(f"out.{suffix}").read_bytes(), suffix)
        assert result.exit_code == 0, result.stderr
        if before is not None and (before.shape != after.shape or abs(before - after).mean() > 0.8):
            unlike[name] = "rowsers" in result.stderr
    browser.close()
    assert unlike.keys() <= WARNED
    assert all(unlike.values())


def test_a_peak_after_tone_mapping_or_clipping_says_what_it_refers_to(run):
    light = files.srgb_to_linear(spellings.RGB / 255)
    for name, scaled, change in (
        ("a", 9 * light, "tone-mapped"),
        ("b", light - [0, 0.3, 0], "clipped"),
    ):
        Path(f"{name}.pfm").write_bytes(files.pfm_file(np.array(scaled)))
        warnings = run("compress", f"{name}.pfm", f"{name}.jpg").stderr
        assert f"peak refers to the {change} picture" in warnings
