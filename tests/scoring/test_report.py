import json
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.scoring.report.rates import bd_rate

MARKUP = "<img src=x onerror=document.title=1>&amp;"


@given(factor=st.floats(0.2, 5), slope=st.floats(0.3, 3))
def test_bd_rate_of_power_laws(factor, slope):
    anchor = [(level**-1.0, level) for level in (0.5, 1, 3, 4)]
    curve = [(factor * level**-slope, level) for level in (8, 2, 1)]
    # Over the shared range, 1 to 4, the mean log distortion is log 2.
    assert bd_rate(curve, anchor) == pytest.approx(factor * math.pow(2, 1 - slope) - 1, abs=1e-9)


def test_bd_rate_needs_a_shared_range():
    assert bd_rate([(1, 1), (0.5, 2)], [(0.3, 3), (0.2, 4)]) is None
    assert bd_rate([(1, 1)], [(2, 0.5), (0.2, 4)]) is None


@pytest.fixture
def page(launch_browser):
    with launch_browser() as browser:
        yield browser.new_page(offline=True)


def test_the_report_in_a_browser(run, astronaut, page):
    folders = ["ref", "jpeg_q20", "jpeg_q80", "padded_q20", "padded_q80"]
    for folder in folders:
        Path(folder).mkdir()
    for index, name in enumerate(["a", MARKUP]):
        picture = to_pillow(astronaut[:, 100 * index :, 160:][:, :96, :96])
        picture.save(f"ref/{name}.png")
        for quality in (20, 80):
            plain = Path(f"jpeg_q{quality}/{name}.jpg")
            picture.save(plain, quality=quality)
            padded = plain.read_bytes().ljust(2 * plain.stat().st_size, b"\0")
            Path(f"padded_q{quality}/{name}.jpg").write_bytes(padded)
    Path("jpeg_q20/stray.jpg").touch()
    output = run("score", *folders, "--json", "--report", "report.html").stdout
    scored = [row for row in map(json.loads, output.splitlines()) if not row["error"]]

    requests, faults = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.goto(Path("report.html").resolve().as_uri())
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.title() == "Visible differences"
    assert f"ref/{MARKUP}.png" in page.locator("#pairs td").all_inner_texts()
    assert page.locator("#bd-rate td").all_inner_texts() == ["padded", "+100.0%"]
    assert page.locator("svg polyline").count() == 2

    worst = page.locator("article").first
    assert worst.locator("h3").inner_text() == max(scored, key=lambda r: r["distortion"])["test"]
    assert worst.locator(".map").evaluate("image => image.naturalWidth") > 0
    test, original = worst.locator(".test"), worst.locator(".original")
    assert (test.is_visible(), original.is_visible()) == (True, False)
    worst.locator(".flip").click()
    assert (test.is_visible(), original.is_visible()) == (False, True)

    for descending in (True, False):
        page.get_by_role("button", name="Peak").click()
        peaks = sorted((row["peak"] for row in scored), reverse=descending)
        shown = page.locator("#pairs td:nth-child(4)").all_inner_texts()
        assert shown == [*(f"{peak:.3f}" for peak in peaks), ""]
    assert not faults
