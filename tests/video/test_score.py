"""`ptf score` on clips."""

import csv
import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import av
import pytest

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from tests.support.clips import frames_of, pan, shown, write

LOSSY = {"crf": "30"}


@pytest.fixture(autouse=True)
def _clips(run):
    write("source.y4m", pan(12))
    write("encoded.mp4", pan(12), options=LOSSY)


def row_of(run, *words):
    result = run("score", *words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.mark.versions
def test_a_row_and_its_frames_hold_what_the_library_gives(run):
    row = row_of(run, "source.y4m", "encoded.mp4", "--frames", "frames.csv")
    result = ptf.compare_video(*shown("encoded.mp4", "source.y4m")[:2], frame_rate=30)
    with av.open("encoded.mp4") as file:
        size = sum(packet.size for packet in file.demux())
    expected = {
        "distortion": result.distortion.item(),
        "peak": result.peak.item(),
        "distortion_p95": result.frame_distortion.quantile(0.95).item(),
        "peak_p95": result.frame_peak.quantile(0.95).item(),
        "worst_time": result.frame_peak.argmax().item() / 30,
        "kbps": size * 8 / 0.4 / 1000,
        "frames": 12,
        "frame_rate": 30,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert row["model"] == "ptf-4-video"
    assert "BT.601 matrix" in row["note"]
    assert "out of step" not in row["note"]
    frames = list(csv.DictReader(Path("frames.csv").read_text().splitlines()))
    peaks = [float(frame["peak"]) for frame in frames]
    assert peaks == pytest.approx(result.frame_peak[0].tolist(), rel=1e-4)


def test_fail_above_and_the_caveat(run):
    peak = row_of(run, "source.y4m", "encoded.mp4")["peak"]
    for limit, code in ((1.01 * peak, 0), (0.99 * peak, 1)):
        result = run("score", "source.y4m", "encoded.mp4", "--fail-above", limit)
        assert result.exit_code == code
        assert "Little rated video" in result.stdout


@pytest.mark.parametrize(
    ("clip", "rate", "words"),
    [
        (pan(11), 30, ["11 frames", "12 frames", "Cut", "--duration 0.366"]),
        (pan(12), 25, ["0.480 s", "at 25 a second", "0.400 s", "frame rate"]),
        (pan(12, 24, 32), 30, ["32x24", "64x48", "--scale"]),
    ],
)
def test_unequal_clips_are_refused_with_both_values_and_the_mend(run, clip, rate, words):
    result = run("score", "source.y4m", write("other.mp4", clip, rate=rate))
    assert result.exit_code == 2
    assert [word for word in words if word not in result.stderr] == []


def test_a_ladder_is_scaled_and_ordered(run):
    peaks = []
    for width, height in ((48, 36), (24, 18)):
        write("small.mp4", [frame.reformat(width, height) for frame in frames_of(pan(12))])
        row = row_of(run, "source.y4m", "small.mp4", "--scale")
        assert f"enlarged from {width}x{height}" in row["note"]
        peaks.append(row["peak"])
    assert peaks[0] < peaks[1]
    assert run("score", "small.mp4", "source.y4m", "--scale").exit_code == 2


def test_a_gate_takes_the_percentiles_and_misses_no_file(run):
    row = row_of(run, "source.y4m", "encoded.mp4")
    for score in ("peak_p95", "distortion_p95"):
        for factor, code in ((1.001, 0), (0.999, 1)):
            limit = "--fail-on", score, "--fail-above", factor * row[score]
            assert run("score", "source.y4m", "encoded.mp4", *limit).exit_code == code
    write("ladder/good.mp4", pan(12))
    Path(write("ladder/bad.ts", pan(12), options={"crf": "51"})).rename("ladder/bad")
    assert run("score", "source.y4m", "ladder", "--fail-above", row["peak"]).exit_code == 1
    for name in ("a.ts", "b.mxf", "c.psd", "d.yuv", "notes.txt"):
        Path("ladder", name).write_bytes(b"unreadable")
    assert "2 scored, 4 failed" in run("score", "source.y4m", "ladder").stdout


def test_rows_are_short_and_a_shared_assumption_is_stated_once(run):
    write("small.mp4", [frame.reformat(32, 24) for frame in frames_of(pan(12))], options=LOSSY)
    write("other.ts", pan(12), options=LOSSY)
    output = run("score", "source.y4m", "encoded.mp4", "other.ts", "small.mp4", "--scale").stdout
    assert max(map(len, output.splitlines()[:4])) <= 80
    assert output.count("BT.601") == 1
    assert "small.mp4 [1]\n[1] The test was enlarged" in output


def test_a_still_is_no_partner_and_a_clip_is_not_compressed(run):
    to_pillow(pan(1)[0]).save("still.png")
    assert "is a still picture" in run("score", "still.png", "encoded.mp4").stderr
    result = run("compress", "encoded.mp4", "out.jpg")
    assert (result.exit_code, "still" in result.stderr) == (2, True)


def test_without_the_extra_the_message_names_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    assert "[video]" in run("score", "source.y4m", "encoded.mp4").stderr


def test_pipes_and_a_terminals_progress(run):
    expected, (screen, terminal) = row_of(run, "source.y4m", "encoded.mp4"), pty.openpty()
    command = f"cat source.y4m | {sys.executable} -m ptorch_ptf score - <(cat encoded.mp4) --json"
    done = subprocess.run(["bash", "-c", command], stdout=subprocess.PIPE, stderr=terminal)
    os.close(terminal)
    assert json.loads(done.stdout)["peak"] == pytest.approx(expected["peak"], rel=1e-4)
    assert b"12/12" in os.read(screen, 2**16)
    os.close(screen)


def test_folders_mix_clips_and_stills_under_torchrun(run, torchrun):
    for name, count in (("a", 3), ("b", 5)):
        write(f"ref/{name}.y4m", pan(count))
        write(f"out/{name}.mp4", pan(count), options=LOSSY)
    for name in ("ref/c.png", "out/c.jpg"):
        to_pillow(pan(1)[0]).save(name)
    run("score", "ref", "out", "-o", "alone.csv", "--frames", "frames-alone.csv")
    torchrun(
        "-m", "ptorch_ptf", "score", "ref", "out", "-o", "two.csv", "--frames", "frames-two.csv"
    )
    for prefix in ("", "frames-"):
        assert Path(f"{prefix}two.csv").read_text() == Path(f"{prefix}alone.csv").read_text()
    rows = csv.DictReader(Path("two.csv").read_text().splitlines())
    assert [row["frames"] for row in rows] == ["3", "5", ""]


def test_the_report_draws_the_scores_over_time_and_the_worst_frame(run):
    broken = pan(12)
    broken[7, :, 10:30, 10:30] = 0
    row = row_of(run, "source.y4m", write("broken.mp4", broken), "--report", "report.html")
    page = Path("report.html").read_text("utf-8")
    assert round(30 * row["worst_time"]) in (7, 8)
    assert f"the worst is at {row['worst_time']:.3f} s" in page
    assert (page.count("<polyline"), page.count('<img class="map"')) == (2, 1)
    assert "Little rated video" in page
