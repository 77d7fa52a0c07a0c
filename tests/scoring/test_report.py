import json
import math
import re
from pathlib import Path

import pytest

from ptorch_ptf.io.draw import to_pillow
from tests.support.clips import pan, write

MARKUP = "<img src=x onerror=document.title=1>&amp;"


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
    assert page.locator("#bd-rate td").all_inner_texts() == [
        "padded",
        *["+100.0% (+100.0 to +100.0)"] * 2,
    ]
    assert page.locator("svg .label").all_text_contents() == ["q20", "q80"] * 2
    assert "padded_q80: 2 scored" in page.locator("pre").inner_text()
    # Twice the rate is one distance on a logarithmic axis.
    places = [float(each.get_attribute("cx")) for each in page.locator("svg circle").all()]
    assert places[2] - places[0] == pytest.approx(places[3] - places[1], abs=0.2)
    rates = [float(each) for each in page.locator("#points td:nth-child(3)").all_inner_texts()]
    assert (places[1] - places[0]) / (places[2] - places[0]) == pytest.approx(
        math.log2(rates[1] / rates[0]), rel=0.01
    )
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


def test_the_report_overlays_a_clips_encodes_and_shows_the_worst_of_each_codec(run):
    write("a.y4m", pan(4))
    for codec, factors in (("good", (10, 14)), ("poor", range(33, 51, 2))):
        for factor in factors:
            write(f"out/{codec}_crf{factor}.mp4", pan(4), options={"crf": str(factor)})
    run("score", "a.y4m", "out", "--report", "report.html")
    rates, over_time, worst = re.split(
        "<h2>The (?:encodes|worst)", Path("report.html").read_text("utf-8")
    )
    assert "distortion, JND against kbit/s" in rates
    assert over_time.count("<polyline") == 11
    assert (worst.count("<h3>out/good"), worst.count("<h3>out/poor")) == (2, 4)
