"""Frames are paired by time, and any part of a clip scores as it does in the whole."""

import csv
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import torch

import ptorch_ptf as ptf
from ptorch_ptf.io.video import playing
from tests.support.clips import decoded, frames_of, pan, remux, scored, shown, write
from tests.video.test_formats import fresh

pytestmark = [pytest.mark.usefixtures("run"), pytest.mark.versions]
LOSSY = {"crf": "30"}


def frame_scores(*files, **options):
    row = scored(*files, frames="frames.csv", **options)
    assert row.error == ""
    records = csv.DictReader(Path("frames.csv").read_text().splitlines())
    return {int(x["frame"]): (float(x["distortion"]), float(x["peak"])) for x in records}


@pytest.mark.parametrize("seed", range(4))
def test_lost_frames_and_freezes_score_as_the_held_frames_do(seed):
    kept = np.r_[0, np.sort(np.random.default_rng(seed).choice(range(1, 19), 12, False)), 19]
    write("source.y4m", pan(20))
    row = scored("source.y4m", write("lost.mkv", pan(20)[kept], times=kept * 1000 / 30))
    held = pan(20)[kept[np.searchsorted(kept, range(20), "right") - 1]]
    expected = scored("source.y4m", write("held.mkv", held))
    assert (row.frames, row[2:5]) == (20, expected[2:5])
    assert row.peak > 1


def test_a_test_that_has_lost_frames_may_have_lost_its_last():
    kept = np.r_[0:5, 6:19]
    lost = write("lost.mkv", pan(20)[kept], times=kept * 1000 / 30)
    assert scored(write("source.y4m", pan(20)), lost).frames == 20
    assert "lasts" in scored("source.y4m", write("short.mkv", pan(19))).error


def test_time_stamps_in_the_order_of_decoding_are_not_followed():
    write("a.mp4", pan(20), options=LOSSY, rate=25)
    with av.open("a.mp4") as source, av.open("b.mkv", "w") as copy:
        track = copy.add_stream_from_template(source.streams.video[0], opaque=True)
        packets = [each for each in source.demux() if each.size]
        assert [each.pts for each in packets] != sorted(each.pts for each in packets)
        for index, packet in enumerate(packets):
            packet.pts = packet.dts = round(index / 25 / packet.time_base)
            packet.stream = track
            copy.mux(packet)
    for start in (0, 0.4):
        row = scored("a.mp4", "b.mkv", start=start)
        assert (row.error, row.peak, row.frames) == ("", 0, 20 - 25 * start)


@pytest.mark.parametrize(("ours", "theirs"), [(15, 30), (24, 30), (25, 30), (30, 60), (24, 60)])
def test_a_clip_scores_0_against_ffmpegs_conversion_to_a_higher_rate(ours, theirs):
    frames, graph = decoded(write("slow.mkv", pan(ours, 16, 16), rate=ours)), av.filter.Graph()
    source = graph.add_buffer(width=16, height=16, format="yuv420p", time_base=Fraction(1, ours))
    graph.link_nodes(source, graph.add("fps", str(theirs)), graph.add("buffersink")).configure()
    for index, frame in enumerate([*frames, frames[-1], frames[-1]]):
        frame.pts, frame.time_base = index, Fraction(1, ours)
        graph.push(frame)
    write("fast.mp4", fresh([graph.pull() for _ in range(theirs)]), rate=theirs)
    for files in (("slow.mkv", "fast.mp4"), ("fast.mp4", "slow.mkv")):
        row = scored(*files)
        assert (row.error, row.peak, row.frames, row.frame_rate) == ("", 0, theirs, theirs)
        assert "--offset" not in row.note


@pytest.mark.parametrize("count", [20, 21])
def test_half_the_rate_scores_its_judder(count):
    row = scored(write("a.y4m", pan(count)), write("half.mp4", pan(count)[::2], rate=15))
    test, reference, _ = shown(write("held.y4m", pan(count)[torch.arange(count) // 2 * 2]), "a.y4m")
    assert row.distortion == pytest.approx(ptf.compare_video(test, reference).distortion, rel=1e-4)
    assert ("shown until the next" in row.note, "out of step" in row.note) == (True, False)


@pytest.mark.parametrize("seed", range(4))
def test_uneven_times_give_the_true_rates_and_a_remuxed_copy_scores_0(seed):
    random = np.random.default_rng(seed)
    times = 40 * np.arange(30) + random.integers(9, size=30)
    if seed % 2:
        times = np.cumsum(random.choice([17, 33, 40, 250], 30))
    write("a.mp4", pan(30), options=LOSSY, times=times)
    for name in ("b.mkv", "b.ts", "b.flv"):
        row = scored("a.mp4", remux("a.mp4", name))
        assert (row.error, row.peak) == ("", 0)
    if seed % 2 == 0:
        row = scored(write("even.y4m", pan(30), rate=25), "a.mp4")
        even = scored("even.y4m", write("even.mp4", fresh(decoded("a.mp4")), rate=25))
        assert (row.frames, row.distortion) == (30, even.distortion)
        with av.open("a.mp4") as file:
            assert row.kbps == pytest.approx(sum(x.size for x in file.demux()) / 150, rel=0.03)


@pytest.mark.parametrize("late", [1, -1, 3, -7, 12])
@pytest.mark.parametrize("is_as_long", [True, False])
def test_a_constant_offset_is_named_and_applied(late, is_as_long):
    whole = pan(60, speed=2)
    write("a.y4m", whole[15:45])
    write("b.mp4", whole[15 - late : 45 - late * is_as_long], options={"crf": "20"})
    row = scored("a.y4m", "b.mp4")
    assert f"--offset {late}." in (row.note if is_as_long else row.error)
    row = scored("a.y4m", "b.mp4", offset=late)
    assert (row.psnr > 30, "out of step" in row.note, "uneven" in row.note) == (True, False, False)
    assert row.frames == (30 - abs(late) if is_as_long or late < 0 else 30)


def test_a_slip_in_the_middle_is_no_constant_offset():
    write("b.mp4", pan(21)[np.r_[:10, 11:21]], options=LOSSY)
    note = scored(write("a.y4m", pan(20)), "b.mp4").note
    assert ("dropped or repeated" in note, "--offset" in note) == (True, False)


@pytest.mark.parametrize("name", ["b.mkv", "b.264"])
def test_unequal_durations_are_refused_with_a_mend_that_works(name):
    error = scored(write("a.y4m", pan(12)), write(name, pan(9))).error
    assert ("0.300 s" in error, "--duration 0.3" in error or "--duration 0.299" in error) == (
        True,
        True,
    )
    assert scored("a.y4m", name, duration=0.3).frames == 9
    assert "No frame" in scored("a.y4m", "a.y4m", start=5).error


@pytest.mark.parametrize(
    ("name", "rate", "options"),
    [
        ("b.mp4", 24, {"x264-params": "keyint=8:open-gop=1"}),
        ("b.ts", 30, {"g": "7"}),
        ("b.webm", 10, {"g": "5"}),
        ("b.flv", 25, {"g": "9"}),
        ("b.mpg", 25, {"g": "9", "bf": "2"}),
        ("b.264", 20, {}),
        ("b.mp4", 100, {"g": "30"}),
    ],
)
def test_a_frame_of_any_part_scores_as_in_the_whole_clip(name, rate, options):
    count, random = 4 * rate, np.random.default_rng(rate)
    clip = pan(50, 24, 32)[abs(torch.arange(count) % 98 - 49)]
    write("a.yuv", clip, rate=rate)
    files, raw = (
        ("a.yuv", write(name, clip, options=options | ({} if "mpg" in name else LOSSY), rate=rate)),
        "size=32x24",
    )
    whole = frame_scores(*files, assume=raw)
    for start, length, every in (
        (0, 1, None),
        *((random.integers(2 * rate), 2 * rate, x) for x in (None, 1.5)),
        (0, count, 3),
    ):
        part = frame_scores(
            *files, assume=raw, start=start / rate, duration=length / rate, every=every
        )
        wanted = [
            at
            for at in range(start, start + length)
            if (at - start) % (rate * (every or 9)) < (rate if every else count)
        ]
        assert list(part) == wanted
        np.testing.assert_allclose(list(part.values()), [whole[at] for at in wanted], rtol=1e-4)


def test_parts_are_sought_and_not_decoded_from_the_start(monkeypatch):
    clip, counted, decode = frames_of(pan(10, 16, 16)) * 120, [], playing.decoded
    write("a.mkv", clip, "libx264", {"g": "15"})
    monkeypatch.setattr(
        playing, "decoded", lambda *a, **k: (counted.append(x) or x for x in decode(*a, **k))
    )
    monkeypatch.setattr(
        "ptorch_ptf.io.video.decoding.isolated_items", lambda read, *rest: read(*rest)
    )
    for options, frames in (({"start": 30, "duration": 1}, 30), ({"every": 20}, 60)):
        counted.clear()
        assert scored("a.mkv", "a.mkv", **options).frames == frames
        assert 2 * frames < len(counted) < 2 * (frames + 60)
