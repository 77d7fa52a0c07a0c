"""Whole folders, again and again, from a script."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import ptorch_ptf as ptf
from ptorch_ptf._core import isolation
from ptorch_ptf.cli import main, score_display
from ptorch_ptf.io import inputs
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.io.formats import registry
from tests.support import crashing, files

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs links and signals")
UPDATE = ("compress", "in", "out", "--target", 2, "--json")


@pytest.fixture(autouse=True)
def _folder(run, photo):
    Path("in/deep").mkdir(parents=True)
    for index, name in enumerate(("a", "b", "deep/c")):
        to_pillow(photo[0, :, 20 * index :, :56][:, :40]).save(f"in/{name}.png")


def written(result):
    return [Path(json.loads(line)["output"]).stem for line in result.stdout.splitlines()]


@on_posix
def test_a_crash_in_a_decoder_costs_one_file(run, monkeypatch):
    monkeypatch.setattr(registry, "_decode_and_try_profile", crashing.decode)
    Path("in/aa.png").write_bytes(Path("in/a.png").read_bytes() + crashing.TRIGGER)
    result = run(*UPDATE)
    assert (result.exit_code, written(result)) == (2, ["a", "b", "c"])
    assert "aa.png: the PNG decoder crashed on it (Segmentation fault" in result.stderr
    rows = map(json.loads, run("score", "in/a.png", "in", "--json").stdout.splitlines())
    assert ["aa.png" in row["error"] for row in rows] == [False, True, False, False]


def test_a_helper_passes_on_results_and_errors_and_survives_being_left():
    with isolation.isolating():
        assert isolation.isolated(os.getpid) != os.getpid()
        assert next(isolation.isolated_items(range, 10**9)) == 0
        with pytest.raises(ZeroDivisionError):
            isolation.isolated(divmod, 1, 0)
        with pytest.raises(isolation.Crashed):
            isolation.isolated(os._exit, 1)
        assert isolation.isolated(np.arange, 10**6).sum() == 10**6 * (10**6 - 1) // 2
    assert isolation.isolated(os.getpid) == os.getpid()


@pytest.mark.versions
def test_an_update_redoes_only_what_is_not_current(run):
    assert written(run(*UPDATE)) == ["a", "b", "c"]
    assert "--update" in run(*UPDATE).stderr
    result = run(*UPDATE, "--update")
    assert (result.exit_code, written(result)) == (0, [])
    assert "3 skipped as current" in result.stderr.splitlines()[-1]

    times = os.stat("in/a.png")
    Path("in/a.png").write_bytes(Path("in/b.png").read_bytes())
    os.utime("in/a.png", ns=(times.st_atime_ns, times.st_mtime_ns))
    os.utime("in/b.png")
    Path("out/deep/c.jpg").write_bytes(Path("out/deep/c.jpg").read_bytes()[:-1])
    assert written(run(*UPDATE, "--update")) == ["a", "c"]
    os.rename("out", "moved")
    assert written(run("compress", "in", "moved", *UPDATE[3:], "--update")) == []


@pytest.mark.parametrize(
    "words",
    [("--target", 3), ("--ppd", 60), ("--metadata", "all"), ("--max-size", "9x9"), ("--force",)],
)
def test_an_update_redoes_all_for_other_settings(run, words):
    run(*UPDATE, "--update")
    assert written(run(*UPDATE, "--update", "--model", "ptf-4", "--workers", 1)) == []
    assert len(written(run(*UPDATE, "--update", *words))) == 3


def test_several_inputs_go_into_one_folder_with_their_times(run):
    os.utime("in/a.png", (10**9, 10**9))
    result = run("compress", "in/a.png", "absent.png", "in/deep", "in/a.png", "out", "--keep-time")
    assert (result.exit_code, sorted(os.listdir("out"))) == (2, ["a.jpg", "c.jpg"])
    assert os.stat("out/a.jpg").st_mtime == 10**9
    assert "no folder" in run("compress", "in/a.png", "in/b.png", "b.jpg").stderr
    assert (run("compress", "in/a.png", "one/").exit_code, os.listdir("one")) == (0, ["a.jpg"])


def test_max_size_mixes_light_and_never_enlarges(run):
    stripes = np.zeros((60, 120, 4), "u1")
    stripes[:, ::2], stripes[:, 1::2, 3] = 255, 255
    Path("stripes.png").write_bytes(files.png_file(stripes))
    stripes[:, 1::2] = 255, 0, 0, 0
    Path("clear.png").write_bytes(files.png_file(stripes))
    for name, expected in (("stripes", [188, 188, 188, 255]), ("clear", [255, 255, 255, 128])):
        run("compress", f"{name}.png", f"{name}.webp", "--max-size", "40x15", "--target", 0.2)
        small = np.array(Image.open(f"{name}.webp").convert("RGBA"))
        assert (small.shape, small[7, 15].tolist()) == ((15, 30, 4), pytest.approx(expected, abs=1))
    run("compress", "in/a.png", "same.jpg", "--max-size", "500x500")
    assert ptf.read_image("same.jpg").shape == (3, 40, 56)
    run("compress", "same.jpg", "small.jpg", "--max-size", "28x500")
    assert ptf.read_image("small.jpg").shape == (3, 20, 28)
    assert "must be WxH" in run("compress", "in", "out", "--max-size", "0x5").stderr


def test_our_own_jpeg_is_kept_unless_the_target_is_higher(run):
    run("compress", "in/a.png", "1.jpg")
    assert "our own JPEG" in run("compress", "1.jpg", "2.jpg").stdout
    assert Path("2.jpg").read_bytes() == Path("1.jpg").read_bytes()
    for words, is_kept in (
        (["--target", 0.9], True),
        (["--target", 3], False),
        (["--ppd", 120], False),
    ):
        row = json.loads(run("compress", "2.jpg", "3.jpg", "--force", "--json", *words).stdout)
        assert row["kept"] == is_kept


@on_posix
def test_every_folder_is_visited_and_what_is_skipped_is_counted(run):
    os.symlink("deep", "in/alias")
    os.symlink("..", "in/deep/circle")
    os.mkfifo("in/pipe.png")
    Path("in/notes.txt").touch()
    result = run("compress", "in", "out", "--target", 2)
    made = {path.as_posix() for path in Path("out").rglob("*.*")}
    assert made == {"out/a.jpg", "out/b.jpg", "out/deep/c.jpg", "out/alias/c.jpg"}
    assert (result.exit_code, "4 skipped" in result.stdout.splitlines()[-1]) == (0, True)
    assert run("score", "in", "out").stdout.splitlines()[-1].startswith("4 skipped")


def test_a_folder_that_cannot_be_listed_fails_alone(run, monkeypatch):
    def listed(path, real=Path.iterdir):
        if path.name == "deep":
            raise PermissionError(13, "Permission denied")
        return real(path)

    monkeypatch.setattr(Path, "iterdir", listed)
    result = run(*UPDATE)
    assert (result.exit_code, written(result), "Cannot list" in result.stderr) == (
        2,
        ["a", "b"],
        True,
    )


@pytest.mark.versions
def test_each_test_folder_gets_a_summary_beside_unchanged_rows(run):
    run(*UPDATE)
    result = run("score", "in", "out", "--json")
    rows = [json.loads(line) for line in result.stdout.splitlines()]
    low, middle, high = sorted(rows, key=lambda row: row["peak"])
    mean, top = sum(row["peak"] for row in rows) / 3, 0.1 * middle["peak"] + 0.9 * high["peak"]
    assert low["peak"] < high["peak"]
    assert f"mean bit rate {sum(row['bpp'] for row in rows) / 3:.3f} bpp" in result.stderr
    assert result.stderr.endswith(
        f"mean {mean:.3f}, median {middle['peak']:.3f}, 95th percentile {top:.3f}, "
        f"worst {high['peak']:.3f} in {high['test']}\n"
    )
    assert run("score", "in", "out").stdout.endswith(result.stderr)


@pytest.mark.parametrize(
    "words", [("score", "in/a.png", "-"), ("compress", "-", "-"), ("decompress", "-", "-")]
)
def test_an_endless_pipe_is_refused(monkeypatch, words):
    monkeypatch.setattr(inputs, "LONGEST_STREAM", 10**5)
    for start, message in ((b"y\n", "not an image"), (b"\xff\xd8\xff", "a pipe may bring at most")):
        result = CliRunner().invoke(main, words, input=start * 10**5)
        assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.parametrize(("error", "code"), [(KeyboardInterrupt, 130), (KeyError, 70)])
def test_only_a_score_above_its_limit_exits_with_1(run, monkeypatch, error, code):
    def fail(_):
        raise error

    monkeypatch.setattr(score_display, "show_progress", fail)
    assert run("score", "in", "in").exit_code == code


@on_posix
def test_a_closed_pipe_ends_the_command_quietly():
    command = [sys.executable, "-m", "ptorch_ptf", "score", "in/a.png", "in"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert process.returncode == 128 + signal.SIGPIPE
