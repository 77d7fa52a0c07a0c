"""Every way of storing a clip gives the colours that were stored."""

from pathlib import Path

import av
import numpy as np
import pytest
import torch
from PIL import Image

import ptorch_ptf as ptf
from ptorch_ptf._core.failures import described
from ptorch_ptf.io.draw import to_pillow
from tests.support.clips import frame_of, frames_of, pan, shown, write

pytestmark = [pytest.mark.usefixtures("run"), pytest.mark.versions]
SHARES = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}  # ITU-T H.273, table 4.
STEPS = {"444": (1, 1), "422": (1, 2), "420": (2, 2), "440": (2, 1), "411": (1, 4)}


def ramps(y, x):
    """RGB that is linear in the place, so that enlarging its chroma loses nothing."""
    y, x = np.broadcast_arrays(y[:, None] / 16, x / 24)
    return np.stack([0.1 + 0.8 * x, 0.5 + 0.3 * y - 0.3 * x, 0.9 - 0.8 * y])


def planes(layout="444", bits=8, matrix=1, is_full=False, siting=(0.5, 0), picture=ramps):
    (red, blue), unit, top = SHARES[matrix], 2 ** (bits - 8), 2**bits - 1
    weights, sides = [red, 1 - red - blue, blue], zip((16, 24), STEPS[layout], siting, strict=True)
    luma = np.tensordot(weights, picture(np.arange(16), np.arange(24)), 1)
    rgb = picture(*(np.arange(0, n, step) + share * (step - 1) for n, step, share in sides))
    chroma = (rgb[[2, 0]] - np.tensordot(weights, rgb, 1)) / [[[2 - 2 * blue]], [[2 - 2 * red]]]
    luma = top * luma if is_full else unit * (16 + 219 * luma)
    return [luma, *(128 * unit + chroma * (top if is_full else 224 * unit))]


def error_of(path):
    expected = torch.from_numpy(ramps(np.arange(16), np.arange(24)))
    return (shown(path)[0][0] - expected)[:, 1:-1, 2:-3].abs().max()


@pytest.mark.parametrize(
    ("layout", "bits", "matrix", "is_full"),
    [
        ("420", 8, 1, False),
        ("420", 10, 9, True),
        ("422", 12, 6, False),
        ("422", 8, 6, True),
        ("444", 10, 1, False),
        ("440", 12, 1, True),
        ("411", 8, 6, False),
    ],
)
def test_layouts_depths_matrices_and_ranges(layout, bits, matrix, is_full):
    form = f"yuv{layout}p" + f"{bits}le" * (bits > 8)
    frames = [frame_of(planes(layout, bits, matrix, is_full), form)]
    write("a.mkv", frames, colorspace=matrix, color_range=1 + is_full, color_primaries=1)
    assert error_of("a.mkv") < 1.7 / 2**bits


@pytest.mark.parametrize(("number", "siting"), [(0, (0.5, 0)), (1, (0.5, 0.5)), (2, (0, 0))])
def test_the_siting_of_chroma(number, siting):
    frames = [frame_of(planes("420", 10, siting=siting), "yuv420p10le")]
    write("a.mp4", frames, options={"qp": "0", "x264-params": f"chromaloc={number}"}, colorspace=1)
    assert error_of("a.mp4") < 1.7 / 2**10


@pytest.mark.parametrize(("transfer", "signal", "light"), [(16, 0.5806, 203), (18, 0.75, 203)])
def test_hdr_has_the_reference_white_of_bt_2408(transfer, signal, light):
    grey = planes("420", 10, 9, picture=lambda y, x: np.full((3, len(y), len(x)), signal))
    tags = {"colorspace": 9, "color_primaries": 9, "color_trc": transfer}
    clip, _, pair = shown(write("a.mp4", [frame_of(grey, "yuv420p10le")], **tags))
    assert pair.viewing.color_space == {16: "rec2020-pq", 18: "rec2020-hlg"}[transfer]
    found = ptf.display.to_light(clip, pair.viewing)
    assert found.mean().item() == pytest.approx(light, rel=0.02)


@pytest.mark.parametrize(("degrees", "is_flipped"), [(90, 0), (180, 0), (-90, 0), (0, 1), (90, 1)])
def test_rotation(degrees, is_flipped):
    frames = frames_of(pan(2), "yuv444p")
    plain = shown(write("a.mp4", frames))[0].rot90(degrees // 90, (2, 3))
    turned = shown(write("b.mp4", frames, turn=(degrees, bool(is_flipped))))[0]
    torch.testing.assert_close(turned, plain.flip(3) if is_flipped else plain)


@pytest.mark.parametrize("name", ["a.y4m", "a.mp4", "a.mkv", "a.webm", "a.avi"])
def test_containers_agree_with_ffmpegs_own_conversion(name):
    clip, _, pair = shown(write(name, frames_of(pan(3, 47, 63), "yuv444p")))
    with av.open(name) as file:
        expected = np.stack([frame.to_ndarray(format="rgb24") for frame in file.decode()])
    assert np.abs(255 * clip.movedim(1, -1).numpy() - expected).max() < 1.5
    assert pair.reference.frame_rate == 30


def test_tags_that_an_encoder_adds_or_drops_make_no_difference():
    frames = frames_of(pan(2))
    write("source.y4m", frames)
    test, reference, pair = shown(write("a.mp4", frames, colorspace=1), "source.y4m")
    assert torch.equal(test, reference)
    assert "Where untagged, it was taken as the BT.709 matrix" in " ".join(pair.notes())


def test_a_real_change_of_range_is_not_taken_for_a_dropped_tag():
    write("source.y4m", [frame_of(planes(matrix=6), "yuv444p")])
    write("a.mkv", [frame_of(planes(matrix=6, is_full=True), "yuv444p")], color_range=2)
    test, reference, _ = shown("a.mkv", "source.y4m")
    assert (test - reference).abs().max() < 0.015


@pytest.mark.parametrize("name", ["a.png", "a.webp", "a.gif"])
def test_an_animation_keeps_its_frames_where_equal_ones_were_merged(name):
    clip = (pan(4) // 64 * 64)[[0, 1, 1, 1, 2, 3]]
    first, *rest = map(to_pillow, clip)
    first.save(name, save_all=True, append_images=rest, duration=40, lossless=True)
    with Image.open(name) as image:
        assert image.n_frames == 4
    found, _, pair = shown(name)
    torch.testing.assert_close(found, clip / 255)
    assert pair.test.frame_rate == 25


def test_film_grain_is_noted():
    for grain in (0, 20):
        options = {"preset": "10", "svtav1-params": f"film-grain={grain}"}
        noisy = (pan(2, 128, 128) + 8 * torch.randn(2, 3, 128, 128)).clamp(0, 255).byte()
        notes = shown(write("a.mkv", noisy, "libsvtav1", options))[2].notes()
        assert any("film grain" in note for note in notes) == bool(grain)


@pytest.mark.parametrize("name", ["a.y4m", "a.mp4", "b.mp4", "a.mkv", "a.webm", "a.avi", "a.gif"])
def test_a_truncated_clip_is_damaged(name):
    if name == "a.gif":
        first, *rest = map(to_pillow, pan())
        first.save(name, save_all=True, append_images=rest)
    else:
        write(name, pan(), muxing={"movflags": "faststart"} if name == "b.mp4" else None)
    whole = Path(name).read_bytes()
    for share in np.random.default_rng(0).uniform(0.3, 0.97, 4):
        Path(name).write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(ValueError, match=f"{name}.*damaged"):
            shown(name)


def test_a_title_that_is_not_utf_8_is_ignored():
    whole = Path(write("a.mkv", pan(2))).read_bytes()
    assert b"Lavf" in whole
    Path("b.mkv").write_bytes(whole.replace(b"Lavf", b"\xff\xfe\xe9f"))
    assert torch.equal(*shown("b.mkv", "a.mkv")[:2])


@pytest.mark.parametrize("error", [TypeError, AttributeError, DeprecationWarning])
def test_a_changed_library_is_not_taken_for_a_damaged_file(monkeypatch, error):
    def changed(*arguments, **options):
        raise error("its interface has changed")

    write("a.mp4", pan(2))
    to_pillow(pan(1)[0]).save("a.webp")
    monkeypatch.setattr(av, "open", changed)
    monkeypatch.setattr(Image, "open", changed)
    for read, name in ((shown, "a.mp4"), (ptf.read_image, "a.webp")):
        with pytest.raises(error) as caught:
            read(name)
        assert "a fault in ptorch-ptf" in described(caught.value, "Cannot score it")
