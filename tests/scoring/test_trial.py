"""``ptf trial``: the command, and its page as an observer sees it in a browser."""

import base64
import csv
import io
import json
import re
from contextlib import contextmanager
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from scipy.stats import binomtest

from ptorch_ptf.trial import writer as trial

SURROUND = 0x77
BLANK_MS, HALF_CYCLE_MS = 400, 100
WINDOW = (701, 403)
KEYS = {"left": "ArrowLeft", "right": "ArrowRight"}


def write_pair(reference="a.png", test="b.png", size=(45, 61), error=1):
    """Noise, which no resampling preserves, in levels darker than the surround."""
    pixels = np.random.default_rng(size).integers(0, 100, (*size, 3), dtype=np.uint8)
    for name, values in ((reference, pixels), (test, pixels + error)):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(values).save(name)
    return pixels, pixels + error


def embedded():
    """The page's pairs, with their pictures."""
    text = Path("trial.html").read_text("utf-8")
    elements = dict(re.findall(r'<script type="\S+" id="(\w+)">(.*?)</script>', text))
    pairs = json.loads(elements["experiment"])["pairs"]
    for pair in pairs:
        for role in ("reference", "test"):
            pair[role] = Image.open(io.BytesIO(base64.b64decode(elements[pair[role]])))
    return pairs


@pytest.fixture(scope="module")
def browser(launch_browser):
    with launch_browser() as browser:
        yield browser


@contextmanager
def opened(browser, **options):
    """The page, with a clock that moves only when it is told to."""
    if not options.get("no_viewport"):
        options["viewport"] = dict(zip(("width", "height"), WINDOW, strict=True))
    with browser.new_context(offline=True, **options) as context:
        page, requests, faults = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.clock.install(time=0)
        page.clock.pause_at(3600)
        page.goto(Path("trial.html").resolve().as_uri())
        yield page
        assert [url for url in requests if not url.startswith("blob:")] == [page.url]
        assert not faults


def start(page, mode="side-by-side", repeats=2):
    page.locator(f"[value={mode}]").press("Space")
    page.fill("#repeats", str(repeats))
    page.keyboard.press("Enter")


def end_blank(page):
    page.clock.run_for(BLANK_MS)
    while page.is_disabled("#left"):
        assert page.is_visible("#stage")


def panels(page):
    """The pictures on the screen, from left to right, cut from a screenshot."""
    screen = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"))
    screen = screen[:, :-2]  # At a fractional ratio, a screenshot can reach past the window.
    top, bottom = page.evaluate(
        """[document.querySelector("header").getBoundingClientRect().bottom,
            document.getElementById("left").getBoundingClientRect().top - 2]
           .map(css => Math.ceil(css * devicePixelRatio))"""
    )
    covered = (screen[top:bottom] != SURROUND).any(2)
    rows = screen[top:bottom][covered.any(1)]
    edges = np.flatnonzero(np.diff(covered.any(0), prepend=False, append=False))
    return [rows[:, left:right] for left, right in edges.reshape(-1, 2)]


def position(panel, image):
    """The row and column at which the image holds exactly these pixels."""
    height, width, _ = panel.shape
    (found,) = (
        (y, x)
        for y, x in np.argwhere((image == panel[0, 0]).all(2))
        if np.array_equal(image[y : y + height, x : x + width], panel)
    )
    return found


def observe(page, mode, reference, test):
    """The side with the test, after checking every pixel of every panel."""
    if mode == "flicker":
        left, steady = panels(page)
        assert np.array_equal(left, steady)
        page.clock.run_for(1.5 * HALF_CYCLE_MS)
        left, right = panels(page)
    else:
        left, steady, right = panels(page)
    side = "right" if np.array_equal(left, steady) else "left"
    changed, copy = (left, right) if side == "left" else (right, left)
    assert position(changed, test) == position(copy, reference) == position(steady, reference)
    return side


def saved(page, button):
    with page.expect_download() as download:
        page.locator(button).press("Enter")
    with open(download.value.path(), encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("ratio", "mode", "size"),
    [(1, "flicker", (45, 61)), (1.5, "side-by-side", (611, 503)), (2, "flicker", (45, 803))],
)
def test_a_perfect_evaluator_is_always_right(run, browser, ratio, mode, size):
    images = write_pair(size=size)
    assert run("trial", "a.png", "b.png").exit_code == 0
    with opened(browser, device_scale_factor=ratio) as page:
        start(page, mode)
        for _ in range(2):
            end_blank(page)
            assert ".png" not in page.inner_text("body")
            page.keyboard.press(KEYS[observe(page, mode, *images)])
        assert page.locator("tfoot td").all_inner_texts()[1:4] == ["2 of 2", "100.0%", "0.250"]


def test_pixels_stay_exact_on_a_scaled_display(run, launch_browser):
    # Unlike an emulated ratio, this takes the path through layout that the browser's zoom takes.
    ratio = 1.1
    flags = [f"--force-device-scale-factor={ratio}", "--window-size={},{}".format(*WINDOW)]
    images = write_pair(size=(611, 503))
    run("trial", "a.png", "b.png")
    with launch_browser(args=flags) as browser, opened(browser, no_viewport=True) as page:
        assert page.evaluate("devicePixelRatio") == pytest.approx(ratio)
        start(page)
        end_blank(page)
        observe(page, "side-by-side", *images)


def test_panning_resizing_and_pausing(run, browser):
    reference, test = write_pair(size=(700, 900), error=0)
    test[330:370, 500:540] += 15
    Image.fromarray(test).save("b.png")
    run("trial", "a.png", "b.png", "--ppd", 60)
    with opened(browser) as page:
        page.fill("#bar-cm", "10")  # A pixel of 0.25 mm subtends 1/60 degree from 86 cm.
        assert page.inner_text("#distance") == "86"
        assert "seizures" in page.inner_text("#setup")
        start(page)
        end_blank(page)
        first = panels(page)[1]
        assert list(first.shape[1::-1]) == page.evaluate("stage.size")  # No text covers it.
        assert page.is_visible("#hint")
        y, x = position(first, reference)
        assert y < 350 < y + first.shape[0]
        assert x < 520 < x + first.shape[1]
        page.keyboard.press("a")
        page.mouse.move(300, 200)
        page.mouse.down()
        page.mouse.move(310, 180)
        page.mouse.up()
        page.clock.run_for(HALF_CYCLE_MS)
        assert position(panels(page)[1], reference) == (y + 20, x - 64 - 10)

        page.keyboard.press("Escape")
        assert not page.is_visible("canvas")
        page.keyboard.press("ArrowLeft")
        page.set_viewport_size({"width": 1001, "height": 350})
        page.keyboard.press("Enter")
        end_blank(page)
        page.click(f"#{observe(page, 'side-by-side', reference, test)}")
        assert panels(page) == []
        end_blank(page)
        zoom = {"pageScaleFactor": 2}
        page.context.new_cdp_session(page).send("Emulation.setPageScaleFactor", zoom)
        page.wait_for_function("() => visualViewport.scale > 1")
        page.clock.run_for(HALF_CYCLE_MS)
        assert "Pinch zoom" in page.inner_text("#paused")
        page.locator("#finish").press("Enter")
        assert page.locator("tfoot td").all_inner_texts()[1] == "1 of 1"


def test_a_guesser_with_hostile_names_and_the_csv(run, browser):
    names = ['<!--<script>"é",;', "x</script><img src=x onerror=document.title=1>\n"]
    for name, error in zip(names, (1, 9), strict=True):
        write_pair(f"ref/{name}.png", f"=test/{name}.png", error=error)
    scores = [
        json.loads(line) for line in run("score", "ref", "=test", "--json").stdout.splitlines()
    ]
    assert run("trial", "ref", "=test").exit_code == 0
    with opened(browser) as page:
        start(page, repeats=4)
        for _ in range(8):
            page.keyboard.press("ArrowRight")  # The screen is blank, so this does not count.
            end_blank(page)
            page.keyboard.press("ArrowLeft")
        assert "Guessing could explain" in page.inner_text("#verdict")
        shown = page.locator("tbody td:first-child").all_inner_texts()
        (*pairs, total), answers = saved(page, "#save-results"), saved(page, "#save-answers")
    assert shown == [f"=test/{name}.png".replace("\n", "\\n") for name in names]
    for row, name, score in zip(pairs, shown, scores, strict=True):
        assert (row["test"], row["trials"], row["correct"]) == ("'" + name, "4", "2")
        assert float(row["p_value"]) == pytest.approx(11 / 16)
        assert float(row["peak"]) == pytest.approx(score["peak"], rel=1e-3)
        predicted = 0.5 + score["probability"] / 2
        assert float(row["predicted_share"]) == pytest.approx(predicted, rel=1e-3)
    assert (total["test"], total["share_correct"], total["mode"]) == ("all", "0.5", "side-by-side")
    mean = np.mean([float(row["predicted_share"]) for row in pairs])
    assert float(total["predicted_share"]) == pytest.approx(mean)
    outcomes = sorted((row["test_side"], row["answer"], row["correct"]) for row in answers)
    assert outcomes == 4 * [("left", "left", "1")] + 4 * [("right", "left", "0")]


def test_the_p_value_and_the_shuffle(run, browser):
    write_pair()
    run("trial", "a.png", "b.png")
    cases = [(k, n) for n in (1, 2, 20) for k in range(n + 1)] + [(1000, 1000), (2600, 5000)]
    with opened(browser) as page:
        ours = page.evaluate("cases => cases.map(each => binomialTail(...each))", cases)
        orders = page.evaluate(
            """Array.from({length: 12000},
                 () => schedule([0, 1], 2).map(t => t.pair + t.side).join()).join(" ")"""
        )
    expected = [binomtest(*case, alternative="greater").pvalue for case in cases]
    np.testing.assert_allclose(ours, expected, rtol=1e-9)
    _, counts = np.unique(orders.split(), return_counts=True)
    assert len(counts) == 24
    assert np.abs(counts - 500).max() < 140  # This is over six standard deviations.


def test_the_page_holds_decoded_pixels_without_tags(run):
    reference, _ = write_pair()
    exif = Image.Exif()
    exif[0x0112] = 3  # Upside down.
    Image.fromarray(reference[::-1, ::-1]).save("b.jpg", exif=exif)
    run("trial", "a.png", "b.jpg")
    (pair,) = embedded()
    assert np.array_equal(pair["reference"], reference)
    assert np.array_equal(pair["test"], np.array(Image.open("b.jpg"))[::-1, ::-1])
    assert pair["reference"].info == pair["test"].info == {}


def test_transparency_is_shown_where_it_differs(run):
    for name, alpha in (("a.png", 255), ("b.png", 128)):
        Image.new("LA", (40, 40), (0, alpha)).save(name)
    run("trial", "a.png", "b.png")
    (pair,) = embedded()
    assert pair["note"].startswith("Shown on white.")
    assert pair["test"].getpixel((0, 0)) == 127


def test_pairs_without_a_right_answer_are_left_out(run):
    reference, _ = write_pair("ref/good.png", "test/good.png")
    write_pair("ref/deep.png", "test/deep.png")
    Path("test/deep.png").write_bytes(imagecodecs.png_encode(reference.astype(np.uint16) * 257 + 9))
    result = run("trial", "ref", "test")
    assert (result.exit_code, len(embedded())) == (0, 1)
    assert "deep.png is left out" in result.stderr
    Image.fromarray(reference).save("ref/alone.png")
    result = run("trial", "ref", "test", "--force")
    assert (result.exit_code, len(embedded())) == (2, 1)
    assert "alone.png is unmatched" in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("a.png missing.png", "does not exist"),
        ("a.png a.png", "identical"),
        ("a.png small.png", "Crop or resize"),
        ("a.png old.html", "Cannot read old.html"),
        ("a.png b.png -o b.png --force", "is an input"),
        ("a.png b.png -o page.png", "End its name in .html"),
        ("a.png b.png -o old.html", "--force"),
        ("a.png b.png -o nowhere/page.html", "create the folder"),
        ("a.png b.png --ppd 0", "ppd must be"),
        ("a.png b.png --max-megapixels 0.001", "Raise the limit"),
        ("a.png b.png -o old.html --force", "Use fewer pairs"),
    ],
)
def test_bad_input_changes_no_file(run, monkeypatch, words, message):
    monkeypatch.setattr(trial, "MAX_PAGE_BYTES", 10_000)
    write_pair()
    Image.new("RGB", (40, 40)).save("small.png")
    Path("old.html").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = run("trial", *words.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
