"""A clip is what FFmpeg shows, whatever its container, its codec and its packing."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import torch
from PIL import Image

from ptorch_ptf.io.draw import to_pillow
from tests.support.clips import decoded, frame_of, frames_of, pan, scored, shown, write
from tests.video.test_files import planes

pytestmark = [pytest.mark.usefixtures("run"), pytest.mark.versions]
QUIET = {"x265-params": "log-level=none"}


def fresh(frames):
    """The same samples, without times or tags."""
    copies = [av.VideoFrame(each.width, each.height, each.format.name) for each in frames]
    for copy, frame in zip(copies, frames, strict=True):
        for new, old in zip(copy.planes, frame.planes, strict=True):
            rows, length = (
                np.zeros((new.height, new.line_size), "u1"),
                min(new.line_size, old.line_size),
            )
            rows[:, :length] = np.frombuffer(old, "u1").reshape(old.height, -1)[:, :length]
            new.update(rows)
    return copies


@pytest.mark.parametrize(
    ("name", "codec", "form"),
    [
        ("a.ts", "libx264", "yuv420p"),
        ("a.m2ts", "libx265", "yuv420p10le"),
        ("a.mpg", "mpeg2video", "yuv420p"),
        ("a.mxf", "mpeg2video", "yuv422p"),
        ("a.flv", "libx264", "yuv420p"),
        ("b.flv", "flv", "yuv420p"),
        ("a.264", "libx264", "yuv444p"),
        ("a.hevc", "libx265", "yuv420p"),
        ("a.m2v", "mpeg2video", "yuv420p"),
        ("a.obu", "libsvtav1", "yuv420p"),
        ("a.avi", "mpeg4", "yuv420p"),
        ("b.avi", "libx264", "yuv420p"),
        ("a.mov", "prores_ks", "yuv422p10le"),
        ("a.nut", "ffv1", "gray"),
    ],
)
def test_a_file_scores_0_against_ffmpegs_own_decoding(name, codec, form):
    options = QUIET if codec == "libx265" else {"bf": "2" if codec != "flv" else "0"}
    write(name, frames_of(pan(9, 64, 64), form), codec, options, rate=25)
    row = scored(write("copy.y4m", fresh(decoded(name)), rate=25), name)
    assert (row.error, row.peak, row.frames, row.frame_rate) == ("", 0, 9, 25)
    with av.open(name) as file:
        assert row.kbps == pytest.approx(sum(x.size for x in file.demux()) * 8 / 360, rel=1e-4)


@pytest.mark.parametrize(
    ("packed", "planar"),
    [
        ("uyvy422", "yuv422p"),
        ("yuyv422", "yuv422p"),
        ("nv12", "yuv420p"),
        ("nv21", "yuv420p"),
        ("nv24", "yuv444p"),
        ("p010le", "yuv420p10le"),
        ("y210le", "yuv422p10le"),
        ("yuv420p10be", "yuv420p10le"),
        ("gray16be", "gray16le"),
        ("bgra", "gbrp"),
        ("rgb48be", "gbrp16le"),
    ],
)
def test_identical_samples_score_0_in_any_packing(packed, planar):
    frames = frames_of(pan(2), planar)
    write("packed.yuv", [frame.reformat(format=packed) for frame in frames])
    assume = f"size=64x48,format={packed}"
    row = scored(write("planar.nut", frames, "rawvideo"), "packed.yuv", assume=assume)
    assert (row.error, row.peak, row.frame_rate) == ("", 0, 30)


def test_raw_yuv_needs_a_size_that_fits_and_takes_the_assumed_tags():
    write("a.yuv", frames_of(pan(3), "yuv420p10le"))
    assert "--assume size=" in scored("a.yuv", "a.yuv").error
    assert "no whole number of frames" in scored("a.yuv", "a.yuv", assume="size=60x48").error
    assert "no pixel format" in scored("a.yuv", "a.yuv", assume="size=64x48,format=yuv").error
    assume = {"size": "64x48", "format": "yuv420p10le", "rate": "24000/1001", "transfer": "pq"}
    row = scored("a.yuv", "a.yuv", assume=assume)
    assert (row.frames, row.frame_rate, row.color_space) == (3, 23.976, "rec2020-pq")
    for wrong in ("size=64", "rate=0", "transfer=hdr", "colour=red"):
        with pytest.raises(ValueError, match=wrong.partition("=")[0]):
            scored("a.yuv", "a.yuv", assume=wrong)


def test_numbered_images_are_a_clip():
    Path("100%").mkdir()
    for number, frame in enumerate(pan(6), 98):
        to_pillow(frame).save(f"100%/f{number:03}.png")
    clip, _, pair = shown("100%/f%03d.png", write("a.mkv", frames_of(pan(6), "bgr0"), rate=50))
    torch.testing.assert_close(clip, pan(6) / 255)
    assert pair.rate == 50
    assert scored("a.mkv", "100%/f%03d.png", start=0.1)[2:4] == (0, 0)
    Path("100%/f100.png").unlink()
    assert "number 100 is missing" in scored("a.mkv", "100%/f%03d.png").error


@pytest.mark.parametrize("name", ["list.m3u8", "list.ts", "list.mp4"])
def test_a_file_that_names_others_is_refused(name):
    write("a.ts", pan(3))
    playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:0.1,\na.ts\n#EXT-X-ENDLIST\n"
    for text in (playlist, "ffconcat version 1.0\nfile a.ts\n"):
        Path(name).write_text(text)
        assert "names other files" in scored("a.ts", name).error


def test_the_default_track_is_scored():
    with av.open("two.mkv", "w") as file:
        tracks = [file.add_stream("ffv1", 30) for _ in range(2)]
        for track, flags in zip(tracks, (0, av.stream.Disposition.default), strict=True):
            track.codec_context.width, track.codec_context.height, track.disposition = 64, 48, flags
        for track, clip in zip(tracks, (pan(3) // 2, pan(3)), strict=True):
            for index, frame in enumerate(frames_of(clip)):
                frame.pts, frame.time_base = index, Fraction(1, 30)
                file.mux(track.encode(frame))
    row = scored(write("one.mkv", pan(3)), "two.mkv")
    assert (row.peak, "2 video tracks the default was scored, stream 1" in row.note) == (0, True)


def test_the_crops_of_the_container_and_of_the_stream_are_applied():
    frames = frames_of(pan(2), "yuv444p")
    whole = Path(write("a.mkv", frames, muxing={"write_crc32": "0"})).read_bytes()
    # The element for the display's unit becomes that for the left crop.
    Path("b.mkv").write_bytes(whole.replace(b"\x54\xb2\x81\x04", b"\x54\xcc\x81\x06", 1))
    expected = shown("a.mkv")[0][..., 6:]
    torch.testing.assert_close(shown("b.mkv")[0], expected)
    write("d.mp4", frames, options={"qp": "0", "x264-params": "crop-rect=6,4,0,0"})
    torch.testing.assert_close(shown("d.mp4")[0], expected[..., 4:, :])


def test_anamorphic_pixels_are_stretched_and_scaling_keeps_the_shape():
    write("square.mkv", pan(2))
    narrow = [frame.reformat(48, 48) for frame in frames_of(pan(2))]
    row = scored("square.mkv", write("a.mp4", narrow, sample_aspect_ratio=Fraction(4, 3)))
    assert (row.psnr > 30, "not square" in row.note) == (True, True)
    assert "differ in shape" in scored("square.mkv", write("b.mp4", narrow), scale=True).error


def test_a_crop_removes_the_references_bars_and_the_tests_if_it_has_them():
    frames = frames_of(torch.nn.functional.pad(pan(2), (0, 0, 8, 8)))
    write("bars.mkv", frames)
    write("plain.mkv", [frame.reformat(format="yuv420p") for frame in frames_of(pan(2))])
    assert "--crop 64x48+0+8" in scored("bars.mkv", "plain.mkv", scale=True).error
    write("small.mkv", [frame.reformat(32, 32) for frame in frames])
    for test, least in (("plain.mkv", 45), ("bars.mkv", 99), ("small.mkv", 22)):
        assert scored("bars.mkv", test, crop="64x48+0+8", scale=True).psnr > least
    assert "multiple of 2" in scored("bars.mkv", "plain.mkv", crop="64x48+0+7").error
    assert "reaches beyond" in scored("bars.mkv", "plain.mkv", crop="64x48+0+18").error
    to_pillow(pan(1)[0]).save("a.png")
    to_pillow(pan(1)[0, :, 3:, 5:]).save("b.png")
    assert scored("a.png", "b.png", crop="59x45+5+3").peak == 0


def test_tags_that_only_the_container_has_count():
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": 16}  # VP9 has only the first.
    assert scored(write("a.webm", pan(2), **tags), "a.webm").color_space == "rec2020-pq"


@pytest.mark.parametrize(("size", "transfer", "word"), [(64, 16, "colour tags"), (32, 1, "size")])
def test_a_change_in_mid_stream_is_refused(size, transfer, word):
    parts = (
        write("a.264", pan(3), color_trc=1),
        write("b.264", pan(3, 48, size), color_trc=transfer),
    )
    Path("both.264").write_bytes(b"".join(Path(each).read_bytes() for each in parts))
    assert f"change of {word} by 0.100 s" in scored("both.264", "both.264").error


@pytest.mark.parametrize("black", [1, 6])
@pytest.mark.parametrize("matrix", [1, 6])
def test_a_missing_matrix_is_not_guessed_from_black_frames(black, matrix):
    def clip(matrix):
        dark = planes(picture=lambda y, x: np.zeros((3, len(y), len(x))))
        return [frame_of(each, "yuv444p") for each in [dark] * black + [planes(matrix=matrix)] * 3]

    test, reference, _ = shown(write("b.y4m", clip(matrix)), write("a.mkv", clip(1), colorspace=1))
    assert (test - reference).abs().max() < 0.015


def test_bt_709_agrees_with_its_conversion_to_bt_2020():
    to_2020 = [
        [0.6274, 0.3293, 0.0433],
        [0.0691, 0.9195, 0.0114],
        [0.0164, 0.088, 0.8956],
    ]  # BT.2087.
    rgb = pan(1, 16, 24)[0].numpy() / 255
    for name, number, picture in (
        ("a", 1, rgb),
        ("b", 9, np.tensordot(to_2020, rgb**2.4, 1) ** (1 / 2.4)),
    ):
        frame = frame_of(planes("444", 12, number, picture=lambda *_, p=picture: p), "yuv444p12le")
        write(f"{name}.mkv", [frame], colorspace=number, color_primaries=number, color_trc=1)
    assert scored("a.mkv", "b.mkv").peak < 0.1


def test_what_ffmpeg_decodes_without_an_error_is_not_damaged():
    write("tiff.mov", frames_of(pan(3), "rgb24"), "tiff")
    write("open.mp4", pan(40), options={"x264-params": "open-gop=1:keyint=8:b-adapt=0:scenecut=0"})
    with av.open("open.mp4") as given, av.open("cut.mp4", "w") as file:
        stream = file.add_stream_from_template(given.streams.video[0])
        packets = [each for each in given.demux() if each.size]
        for packet in packets[[at for at, x in enumerate(packets) if x.is_keyframe][1] :]:
            packet.stream = stream
            file.mux(packet)
    first, second = (Path(write(name, pan(5))).read_bytes() for name in ("a.ts", "b.ts"))
    Path("joined.ts").write_bytes(first + second)
    for name in ("tiff.mov", "cut.mp4", "joined.ts"):
        row = scored(name, name)
        assert (row.error, row.peak, row.frames) == ("", 0, len(decoded(name)))


def test_clips_and_animations_have_limits():
    first, second = (Image.new("L", (8, 8), level) for level in (0, 255))
    first.save("long.webp", save_all=True, append_images=[second], duration=[20, 10**7])
    assert "100,000 frames" in scored("long.webp", "long.webp").error
    first.save("a.gif", save_all=True, append_images=[second])
    data = Path("a.gif").read_bytes()
    Path("wide.gif").write_bytes(data[:6] + (9000).to_bytes(2, "little") * 2 + data[10:])
    Path("wide.y4m").write_bytes(b"YUV4MPEG2 W9000 H9000 F25:1\nFRAME\n")
    for name in ("wide.gif", "wide.y4m"):
        assert "70 megapixels" in scored(name, name).error
