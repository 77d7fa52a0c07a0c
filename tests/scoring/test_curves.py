"""BD-rates, the naming of curves, true rates, and further metrics."""

import csv
import io
import json
from pathlib import Path

import bjontegaard
import imagecodecs
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.scoring.bitstreams import has_true_rate
from ptorch_ptf.scoring.curves.names import names_of
from ptorch_ptf.scoring.pair import Pair
from ptorch_ptf.scoring.pairing import from_paths
from ptorch_ptf.scoring.workers import chunks_of
from tests.support.clips import pan, scored, shown, write

QUALITIES = 20, 40, 60, 80


def outside(anchor_rates, anchor_scores, rates, scores):
    sign = np.sign(scores[-1] - scores[0])  # It needs scores that rise.
    curves = anchor_rates, sign * np.array(anchor_scores), rates, sign * np.array(scores)
    return bjontegaard.bd_rate(*curves, "pchip", require_matching_points=False, min_overlap=0)


@given(st.integers(0, 2**16), st.integers(2, 7), st.integers(2, 7), st.sampled_from([1, -1]))
def test_bd_rate_agrees_with_another_implementation_in_any_order(seed, ours, theirs, sign):
    random, curves, shuffled = np.random.default_rng(seed), [], []
    for count in (ours, theirs):
        rates, steps = (
            np.exp(random.uniform(0.01, 1, count).cumsum()),
            random.uniform(0.05, 1, count - 1),
        )
        curves += [
            rates,
            sign * (random.uniform(30, 33) + 9 * np.r_[0, steps.cumsum()] / steps.sum()),
        ]
        order = random.permutation(count)
        shuffled += [each[order] for each in curves[-2:]]
    assert ptf.bd_rate(*shuffled) == pytest.approx(outside(*curves), abs=1e-6)


@pytest.mark.parametrize(
    ("rates", "scores", "message"),
    [
        ([1, 2], [40, 45], "do not overlap.*30 to 36.*40 to 45"),
        ([1], [33], "two or more"),
        ([1, 2, 3], [30, 35], "3 rates and 2 scores"),
        ([0, 2], [30, 35], "positive rates"),
        ([1, 2], [30, np.inf], "finite scores"),
        ([1, 2, 3], [30, 35, 34], "steadily"),
        ([1, 2], [35, 30], "the other's fall"),
    ],
)
def test_bd_rate_refuses_what_has_none(rates, scores, message):
    with pytest.raises(ValueError, match=message):
        ptf.bd_rate([1, 2, 4], [30, 33, 36], rates, scores)


@pytest.mark.parametrize(
    ("pattern", "codecs", "settings"),
    [
        ("out/{c}_{s}/kodak/{r}.jpg", ["jpeg", "avif"], ["q50", "q80"]),
        ("out/{c}/{s}/{r}.png", ["bmshj2018-hyperprior", "mbt2018"], ["1", "2"]),
        ("out/{s}/{c}/{r}.png", ["ours_v1", "ours_v2"], ["lambda=0.01", "lambda=0.1"]),
        ("out/{r}_{c}_{s}.mp4", ["x264", "x265"], ["crf20", "crf30"]),
        ("out/{r}/{c}-{s}.mp4", ["h264", "av1"], ["720p_3000k", "360p_800k"]),
        ("out/{r}_{s}.{c}", ["jpg", "webp"], ["q5", "q9"]),
        ("{c}{s}/{r}.jpg", ["jpeg", "webp"], ["50", "80"]),
        ("{c}_{s}/{r}.jp2", ["jpeg2000", "jxl"], ["0.5bpp", "1bpp"]),
        ("out/{c}/{s}/{r}.avif", ["avif"], ["crf30", "crf40"]),
    ],
)
def test_curves_and_points_are_named_by_the_parts_that_differ(pattern, codecs, settings):
    cases = [(r, c, s) for r in ("im01", "im02") for c in codecs for s in settings]
    pairs = [Pair(f"originals/kodak/{r}.png", pattern.format(r=r, c=c, s=s)) for r, c, s in cases]
    assert names_of(pairs) == [(c, s) for _, c, s in cases]


@pytest.fixture
def folders(run, astronaut):
    """JPEGs, and a codec whose copies are the same and whose bitstreams are a quarter smaller."""
    names = [f"out/{codec}_q{quality}/set" for codec in ("jpeg", "mine") for quality in QUALITIES]
    for folder in ("ref", *names):
        Path(folder).mkdir(parents=True)
    for index in range(3):
        picture = to_pillow(astronaut[:, 100 * index :, 160:][:, :64, :64])
        picture.save(f"ref/{index}.png")
        for quality in QUALITIES:
            picture.save(jpeg := Path(f"out/jpeg_q{quality}/set/{index}.jpg"), quality=quality)
            with Image.open(jpeg) as copy:
                copy.save(f"out/mine_q{quality}/set/{index}.png")
            name = f"{index}.bin" if index else f"{index}.png.bits"
            size = round(0.75 * jpeg.stat().st_size)
            Path(f"out/mine_q{quality}/set/{name}").write_bytes(b"x" * size)
    return ["ref", *names]


def test_the_rate_is_the_bitstreams_and_never_a_copys_in_silence(run, folders):
    assert run("score", *folders).stdout.splitlines()[-1].split()[:2] == ["mine", "-25.0%"]
    assert run("score", "ref", "out").stdout.splitlines()[-1].split()[:2] == ["mine", "-25.0%"]
    Path("out/mine_q40/set/1.bin").unlink()
    result = run("score", *folders)
    assert ("BD-rate" in result.stdout, "mine has no curve" in result.stderr) == (False, True)
    assert "1 are the sizes of lossless copies" in result.stdout


LOSSLESS_COPIES = {
    "webp": lambda pixels: with_exif(pixels, "WEBP", lossless=True),
    "avif": lambda pixels: imagecodecs.avif_encode(pixels, level=100),
    "jxl": lambda pixels: imagecodecs.jpegxl_encode(pixels, lossless=True),
}


def with_exif(pixels, kind, **options):
    (exif := Image.Exif())[274] = 1
    Image.fromarray(pixels).save(file := io.BytesIO(), kind, exif=exif, **options)
    return file.getvalue()


@pytest.mark.parametrize("suffix", LOSSLESS_COPIES)
def test_a_formats_lossless_mode_is_a_copy_too(run, folders, suffix):
    for copy in Path("out").glob("mine*/set/*.png"):
        pixels = imagecodecs.imread(copy)
        copy.with_suffix(f".{suffix}").write_bytes(LOSSLESS_COPIES[suffix](pixels))
        copy.unlink()
    for bitstream in Path("out").glob("mine*/set/*.png.bits"):
        bitstream.rename(bitstream.with_name("0.bin"))
    assert run("score", *folders).stdout.splitlines()[-1].split()[:2] == ["mine", "-25.0%"]
    for bitstream in Path("out").glob("mine*/set/*.bin"):
        bitstream.unlink()
    assert "mine has no curve" in run("score", *folders).stderr


@pytest.mark.parametrize("codec", ["webp", "avif", "jxl"])
def test_a_lossy_file_of_those_formats_has_a_true_rate(run, astronaut, codec):
    to_pillow(image := astronaut[:, :64, 160:224]).save("a.png")
    Path(name := f"a.{codec}").write_bytes(ptf.encode(image, codec=codec, target=3))
    Path("a.bin").write_bytes(b"another codec's")
    (row,) = ptf.score_files(reference="a.png", test=name)
    assert row.bpp == pytest.approx(8 * Path(name).stat().st_size / 64**2, rel=1e-4)
    assert has_true_rate(Pair("a.png", name), row)


@pytest.mark.parametrize(
    ("codec", "options", "is_copy"),
    [
        ("libx264", {"qp": "0"}, True),
        ("libx264", {"qp": "10"}, False),
        ("libx265", {"x265-params": "lossless=1:log-level=none"}, True),
        ("libx265", {"x265-params": "log-level=none"}, False),
    ],
)
def test_a_clip_in_an_encoders_lossless_mode_is_a_copy(run, codec, options, is_copy):
    write("a.y4m", pan(3))
    write("b.mp4", pan(3) // 2, codec, options)
    assert ("lossless copy" in run("score", "a.y4m", "b.mp4").stdout) == is_copy


def test_a_coded_file_is_scored_in_place_of_a_lossless_one_beside_it(folders):
    Path("out/jpeg_q20/set/0.png").write_bytes(Path("ref/0.png").read_bytes())
    assert from_paths(Path("ref"), [Path(folders[1])]).pairs[0].test.endswith("0.jpg")


def test_the_json_holds_the_rows_means_and_their_bd_rates(run, folders):
    for index in range(3):
        for quality in QUALITIES:
            with Image.open(f"ref/{index}.png") as picture:
                Path(f"webp_q{quality}").mkdir(exist_ok=True)
                picture.save(f"webp_q{quality}/{index}.webp", quality=quality)
    tests = [*folders[1:5], *(f"webp_q{quality}" for quality in QUALITIES)]
    metrics = {"l1": torch.nn.L1Loss()}
    rows = list(ptf.score_files(reference="ref", test=tests, curves="c.json", metrics=metrics))
    jpeg, webp = json.loads(Path("c.json").read_text())["curves"]
    for name in ("bpp", "distortion", "psnr", "l1"):
        means = np.reshape([getattr(row, name) for row in rows], (3, 8)).mean(0)
        assert jpeg["results"][name] + webp["results"][name] == pytest.approx(means)
        if name != "bpp":
            saving = webp["bd_rate"][name]
            expected = outside(
                *(each["results"][x] for each in (jpeg, webp) for x in ("bpp", name))
            )
            assert saving["percent"] == pytest.approx(expected)
            own = saving[
                "of_references"
            ].values()  # One draw in 27 has only the best, or the worst.
            assert saving["interval"] == pytest.approx([min(own), max(own)], abs=2)
    plot = pytest.importorskip("compressai.utils.plot.__main__")
    for name, curve in (("c.jpeg.json", jpeg), ("c.webp.json", webp), ("c.json", webp)):
        expected = {
            "name": curve["name"],
            "xs": curve["results"]["bpp"],
            "ys": curve["results"]["psnr"],
        }
        assert plot.parse_json_file(name, "psnr") == expected


def test_further_metrics_see_the_same_pairs(folders):
    def worst(test, reference):
        return (test - reference).abs().amax((1, 2, 3))

    rows = ptf.score_files(
        reference="ref", test=folders[1:] * 2, metrics=[worst], output="rows.csv"
    )
    expected = [
        worst(*(ptf.read_image(x)[None] for x in (row.test, row.reference))).item() for row in rows
    ]
    written = csv.DictReader(Path("rows.csv").read_text().splitlines())
    assert [float(row["worst"]) for row in written] == pytest.approx(expected, rel=1e-4)
    files = write("a.y4m", pan(4)), write("b.mp4", pan(4), options={"crf": "30"})
    mean = worst(*shown(*files[::-1])[:2]).mean().item()
    assert scored(*files, metrics={"most": worst}).most == pytest.approx(mean, rel=1e-4)
    assert "The metric bad failed" in scored(*files, metrics={"bad": lambda a, b: a @ b}).error
    with pytest.raises(ValueError, match="cannot be named 'psnr'"):
        scored(*files, metrics={"psnr": worst})


def test_a_gpu_gets_full_batches_of_pictures_and_each_clip_alone():
    pairs = [Pair("a", "b.jpg")] * 20 + [Pair("a", "b.mp4")] * 2
    assert [len(each) for each in chunks_of(pairs, torch.device("cuda"))] == [16, 4, 1, 1]
