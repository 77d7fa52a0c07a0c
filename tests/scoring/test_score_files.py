"""`ptf.score_files`, of which the command is a caller."""

import gc
import json
import threading
from pathlib import Path

import pytest

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from tests.support.clips import pan, write


@pytest.fixture(autouse=True)
def _folders(run, astronaut):
    for folder in ("ref", "out"):
        Path(folder).mkdir()
    for index in range(6):
        picture = to_pillow(astronaut[:, 40 * index :, 150:][:, :40, :48])
        picture.save(f"ref/{index}.png")
        picture.save(f"out/{index}.jpg")
    write("ref/clip.y4m", pan(4))
    write("out/clip.mp4", pan(4), options={"crf": "30"})
    Path("out/3.jpg").write_bytes(b"\xff\xd8\xff no more")


@pytest.mark.versions
def test_it_yields_the_rows_that_the_command_prints(run):
    printed = run("score", "ref", "out", "--json", "--ppd", 60).stdout.splitlines()
    rows = list(ptf.score_files(reference="ref", test=Path("out"), viewing=ptf.Viewing(ppd=60)))
    assert [bool(row.error) for row in rows] == [False] * 3 + [True] + [False] * 3
    assert rows[-1].frames == 4
    for row, line in zip(rows, printed, strict=True):
        assert json.loads(line).items() <= row._asdict().items()


def test_it_takes_a_model_with_changed_options():
    model = ptf.models.Watson(beta=3.0)
    (row,) = ptf.score_files(reference="ref/0.png", test=["out/0.jpg"], model=model)
    expected = ptf.compare(ptf.read_image("out/0.jpg"), ptf.read_image("ref/0.png"), model=model)
    assert (row.model, row.peak) == (expected.model, pytest.approx(expected.peak.item(), rel=1e-4))


def test_a_manifest_without_a_header_lists_clips_as_it_does_pictures():
    for pair in ("ref/0.png,out/0.jpg", "ref/clip.y4m,out/clip.mp4"):
        Path("pairs.csv").write_text(pair)
        (row,) = ptf.score_files(reference="pairs.csv")
        assert (f"{row.reference},{row.test}", row.error) == (pair, "")


def test_a_run_that_is_closed_early_leaves_no_thread_and_resumes(run):
    before = threading.active_count()
    rows = ptf.score_files(reference="ref", test="out", output="rows.csv", workers=1)
    assert next(rows).test == str(Path("out/0.jpg"))
    rows.close()
    assert threading.active_count() <= before
    assert not Path("rows.csv").exists()
    assert "Resuming: 1 of 7" in run("score", "ref", "out", "-o", "rows.csv").stderr


def test_a_run_that_is_dropped_ends_without_the_garbage_collector():
    before = threading.active_count()
    gc.disable()
    try:
        next(ptf.score_files(reference="ref", test="out", workers=2))
        assert threading.active_count() <= before
        with pytest.raises((OSError, ValueError), match="No such file"):
            ptf.read_image("-")  # During a run, this name stands for standard input.
    finally:
        gc.enable()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"viewing": ptf.Viewing(color_space="linear")}, "files state"),
        ({"workers": 0}, "workers must"),
        ({"format": "cvs"}, "Did you mean 'csv'"),
        ({"test": []}, "empty list"),
        ({"hdr_peak_luminance": -1}, "hdr_peak_luminance must"),
    ],
)
def test_a_bad_option_is_named_before_any_row_is_asked_for(options, message):
    with pytest.raises(ValueError, match=message):
        ptf.score_files(**{"reference": "ref", "test": "out"} | options)
