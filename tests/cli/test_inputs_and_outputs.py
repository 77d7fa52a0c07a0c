"""Pipes, folders, .ptf files and tables as inputs, and outputs that lose nothing."""

import json
import os
import stat
import threading
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner

import ptorch_ptf as ptf
from ptorch_ptf._core.atomic import write_atomically
from ptorch_ptf.cli import main
from ptorch_ptf.io.draw import to_pillow

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes and permissions")


@pytest.fixture(autouse=True)
def _photos(run, photo):
    for name in ("photo.png", "photo.jpg"):
        to_pillow(photo[0, :, :64, :64]).save(name)


def piped(data, *words):
    return CliRunner().invoke(main, words, input=data, catch_exceptions=False)


def scores(result):
    row = json.loads(result.stdout)
    return row["distortion"], row["peak"], row["bpp"]


def test_standard_input_and_output(run):
    source = Path("photo.png").read_bytes()
    result = piped(source, "compress", "-", "-", "--target", "2")
    assert result.stdout_bytes == ptf.encode(ptf.read_image("photo.png"), target=2)
    assert "peak" in result.stderr
    Path("back.png").write_bytes(piped(result.stdout_bytes, "decompress", "-", "-").stdout_bytes)
    assert torch.equal(ptf.read_image("back.png"), ptf.decode(result.stdout_bytes))
    expected = scores(run("score", "photo.jpg", "photo.png", "--json"))
    assert scores(piped(source, "score", "photo.jpg", "-", "--json", "--map", "m.png")) == expected


@on_posix
def test_a_pipe_is_read_once_for_its_score_its_size_and_its_map(run):
    os.mkfifo("pipe")
    data = Path("photo.jpg").read_bytes()
    threading.Thread(target=Path("pipe").write_bytes, args=[data], daemon=True).start()
    result = run("score", "photo.png", "pipe", "--json", "--map", "map.png")
    assert scores(result) == scores(run("score", "photo.png", "photo.jpg", "--json"))
    assert Path("map.png").exists()


def test_a_ptf_file_is_an_image_and_folders_are_decompressed(run):
    Path("coded/deep").mkdir(parents=True)
    written = json.loads(run("compress", "photo.png", "coded/deep/a.ptf", "--json").stdout)
    _, peak, rate = scores(run("score", "photo.png", "coded/deep/a.ptf", "--json"))
    assert (peak, rate) == pytest.approx((written["peak"], written["bpp"]), rel=1e-5)
    Path("coded/broken.ptf").write_bytes(Path("coded/deep/a.ptf").read_bytes()[:50])
    result = run("decompress", "coded", "decoded")
    assert (result.exit_code, "broken.ptf" in result.stderr) == (2, True)
    assert torch.equal(ptf.read_image("decoded/deep/a.png"), ptf.read_image("coded/deep/a.ptf"))
    os.rename("coded/deep/a.ptf", "decoded/deep/a.ptf")
    assert json.loads(run("score", "photo.png", "decoded", "--json").stdout)["test"].endswith("png")


@pytest.mark.parametrize(
    ("cell", "size"), [("4100.0", 4100), ("4100,00", 4100), ("4.000", None), ("4.5", None)]
)
def test_a_size_that_a_table_saved_as_a_float(run, cell, size):
    Path("pairs.csv").write_text(f"reference;test;bytes\nphoto.png;photo.jpg;{cell}\n")
    row = json.loads(run("score", "pairs.csv", "--json").stdout)
    assert (
        row["bpp"] == pytest.approx(8 * size / 64**2, rel=1e-5)
        if size
        else "digits" in row["error"]
    )


@pytest.mark.parametrize(("name", "encoding"), [("写真", "shift_jis"), ("фото", "cp1251")])
def test_an_unknown_encoding_is_named_as_the_cause(run, name, encoding):
    os.rename("photo.jpg", f"{name}.jpg")
    Path("pairs.csv").write_text(f"reference,test\nphoto.png,{name}.jpg\n", encoding)
    assert "is not in a known encoding" in run("score", "pairs.csv").stderr


def test_an_input_is_not_replaced_under_another_name(run):
    """A hard link is one file with two names, as IMG.JPG and IMG.jpg are on some disks."""
    os.link("photo.jpg", "PHOTO-2.jpg")
    for words in (
        ("compress", "photo.jpg", "PHOTO-2.jpg", "--force"),
        ("score", "photo.png", "photo.jpg", "-o", "PHOTO-2.jpg"),
    ):
        assert "is an input, and would be overwritten" in run(*words).stderr


@on_posix
@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_a_replaced_file_keeps_its_permissions(mode):
    os.chmod("photo.jpg", mode)
    write_atomically("photo.jpg", b"new")
    assert stat.S_IMODE(os.stat("photo.jpg").st_mode) == mode
