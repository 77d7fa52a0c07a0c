"""The model's matrices, and `ptf compress` on clips."""

import json
import shlex
import struct
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import torch
from PIL import Image

from ptorch_ptf.compressing import crf_search
from ptorch_ptf.io.draw import to_pillow
from tests.support.clips import decoded, frames_of, pan, scored, write

pytestmark = [pytest.mark.usefixtures("run"), pytest.mark.versions]


def compressed(run, *words):
    result = run("compress", *words, "--json")
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout), result.stderr.strip()


def numbers(path):
    return np.array(
        [word for word in Path(path).read_text().replace(",", " ").split() if word.isdigit()], int
    )


@pytest.mark.parametrize("codec", ["hevc", "h264"])
def test_the_printed_command_makes_the_encoder_use_the_matrices(run, codec):
    words = shlex.split(run("matrices", "--codec", codec, "-o", "my: lists.txt").stdout)
    encoder, option, value = words[4], words[7].lstrip("-"), words[8]
    options = {"qp": "20", "x265-params": "log-level=none"} if codec == "hevc" else {"qp": "20"}
    write("flat.mp4", pan(4, 64, 64), encoder, options)
    write("ours.mp4", pan(4, 64, 64), encoder, options | {option: value})
    write("source.y4m", pan(4, 64, 64))
    flat, ours = (scored("source.y4m", name) for name in ("flat.mp4", "ours.mp4"))
    assert 30 < ours.psnr < flat.psnr - 1  # No step is finer than the flat one.


def test_matrices_are_steeper_from_further_away_and_libjpeg_takes_them(run):
    for ppd in (20, 80):
        run("matrices", "--codec", "jpeg", "--ppd", ppd, "-o", f"{ppd}.txt")
    near, far = (numbers(f"{ppd}.txt").reshape(3, 64) for ppd in (20, 80))
    assert far[0, -1] / far[0, 0] > 1.5 * near[0, -1] / near[0, 0]
    to_pillow(pan(1)[0]).save("a.jpg", qtables=far.tolist())
    with Image.open("a.jpg") as file:
        assert list(file.quantization[2]) == far[2].tolist()


@pytest.mark.parametrize(
    ("name", "codec"), [("a.mp4", "hevc"), ("a.mkv", "h264"), ("a.mov", "hevc")]
)
@pytest.mark.parametrize("limit", [1, 2.5])
def test_the_finished_file_is_within_5_per_cent_of_its_distortion(run, name, codec, limit):
    write("source.y4m", pan(12, 64, 96))
    row, warnings = compressed(run, "source.y4m", name, "--codec", codec, "--distortion", limit)
    assert (row["distortion"], warnings) == (scored("source.y4m", name).distortion, "")
    assert 0.95 * limit <= row["distortion"] <= limit
    with av.open(name) as file:
        assert file.streams.video[0].codec_context.name == codec


def test_a_long_clip_is_searched_on_samples_and_encoded_once(run, monkeypatch):
    write("source.y4m", pan(40, 32, 48, speed=1)[abs(torch.arange(250) % 78 - 39)], rate=10)
    jobs, items = [], crf_search.isolated_items
    monkeypatch.setattr(
        crf_search, "isolated_items", lambda f, job: jobs.append(job) or items(f, job)
    )
    row, _ = compressed(run, "source.y4m", "a.mp4", "--distortion", 1.5, "--codec", "h264")
    assert [job.samples is None for job in jobs] == [False] * (len(jobs) - 1) + [True]
    assert (row["frames"], row["distortion"]) == (250, pytest.approx(1.5, rel=0.05))


def test_a_miss_has_a_warning_with_its_cause(run):
    write("source.y4m", pan(3, 64, 64))
    assert (
        "is the encoder's finest" in compressed(run, "source.y4m", "a.mp4", "--distortion", 0.01)[1]
    )


def test_a_time_code_is_kept(run):
    with av.open("master.mov", "w") as file:
        file.metadata["timecode"] = "01:02:03:04"
        track = file.add_stream("libx264", 25, width=64, height=48)
        for frame in [*frames_of(pan(4)), None]:
            file.mux(track.encode(frame))
    assert "dropped" not in compressed(run, "master.mov", "a.mp4", "--distortion", 2)[1]
    with av.open("a.mp4") as file:
        assert file.streams.video[0].metadata["timecode"] == "01:02:03:04"


def test_sound_times_rotation_depth_and_tags_are_kept(run):
    times = [0, 40, 80, 200, 240, 280]
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 16, "color_range": 1}
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"
    options = {"qp": "4", "x265-params": f"log-level=none:master-display={display}:max-cll=900,300"}
    frames = frames_of(pan(6, 64, 96), "yuv420p10le")
    write("silent.mp4", frames, "libx265", options, rate=25, turn=(90,), times=times, **tags)
    with av.open("silent.mp4") as given, av.open("source.mov", "w") as file:
        video, sound = (
            file.add_stream_from_template(given.streams[0]),
            file.add_stream("pcm_s16le", 8000, layout="mono"),
        )
        tone = av.AudioFrame.from_ndarray(np.arange(2560, dtype=np.int16)[None], "s16", "mono")
        tone.sample_rate, tone.pts, tone.time_base = 8000, 0, Fraction(1, 8000)
        file.mux([*sound.encode(tone), *sound.encode()])
        for packet in (each for each in given.demux() if each.size):
            packet.stream = video
            file.mux(packet)
    for name, codec in (("a.mkv", "hevc"), ("b.mov", "h264")):
        assert compressed(run, "source.mov", name, "--codec", codec, "--distortion", 3)[1] == ""
        found = decoded(name)
        first = found[0]
        assert [round(1000 * each.time) for each in found] == times
        assert (first.rotation, first.format.name) == (90, "yuv420p10le")
        assert {key: int(getattr(first, key)) for key in tags} == tags
        assert struct.unpack_from("2I", bytes(first.side_data["CONTENT_LIGHT_LEVEL"])) == (900, 300)
        ours, theirs = (
            bytes(x.side_data["MASTERING_DISPLAY_METADATA"])
            for x in (first, decoded("source.mov")[0])
        )
        assert ours == theirs
        with av.open(name) as file:
            assert np.hstack([x.to_ndarray() for x in file.decode(audio=0)]).tolist() == [
                list(range(2560))
            ]
    assert "again as AAC" in compressed(run, "source.mov", "c.mp4", "--distortion", 3)[1]
    with av.open("c.mp4") as file:
        assert sum(each.samples for each in file.decode(audio=0)) >= 2560


@pytest.mark.parametrize(
    ("form", "size", "word"),
    [
        ("bgr0", 64, "4:2:0"),
        ("yuv444p12le", 64, "rounded to 10"),
        ("yuv444p", 65, "odd"),
        ("gray", 64, ""),
    ],
)
def test_other_pixel_formats_are_converted_with_a_warning(run, form, size, word):
    write("source.mkv", frames_of(pan(4, size, size), form))
    row, warnings = compressed(run, "source.mkv", "a.mp4", "--distortion", 2)
    assert (word in warnings, row["distortion"]) == (True, pytest.approx(2, rel=0.05))


def test_a_folders_clips_are_compressed_only_on_request_and_nothing_is_left_half_written(run):
    write("in/a.mkv", pan(4, 64, 64))
    to_pillow(pan(1)[0]).save("in/b.png")
    run("compress", "in", "pictures", "--target", 3)
    assert [path.name for path in Path("pictures").iterdir()] == ["b.jpg"]
    whole = Path(write("in/c.mp4", pan(30, 64, 64), options={"g": "5"})).read_bytes()
    Path("in/c.mp4").write_bytes(
        whole[: len(whole) // 2] + bytes(99) + whole[len(whole) // 2 + 99 :]
    )
    words = "compress", "in", "out", "--codec", "h264", "--distortion", 2, "--update"
    result = run(*words)
    assert (result.exit_code, "c.mp4" in result.stderr) == (2, True)
    assert sorted(path.name for path in Path("out").iterdir()) == [".ptf-update", "a.mp4"]
    assert "1 skipped as current" in run(*words).stdout
    assert "for pictures" in run("compress", "in/a.mkv", "x.mp4", "--max-bytes", 999).stderr
