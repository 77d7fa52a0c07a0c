"""Resuming a run, whatever has happened to its files and its journal."""

import os
import random
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow

COMMAND = ("score", "ref", "out", "-o", "rows.csv", "--map", "maps")
JOURNAL = Path("rows.csv.partial")


def started():
    """A run that has scored every pair, and has not written its output."""
    rows = ptf.score_files(reference="ref", test="out", output="rows.csv", maps="maps")
    for _ in range(3):
        next(rows)
    return rows


@pytest.fixture
def expected(run, photo):
    for folder, levels in (("ref", 255), ("out", 15)):
        Path(folder).mkdir()
        for index in range(3):
            picture = photo[0, :, 30 * index :][:, :32, :32]
            to_pillow((picture * levels).round() / levels).save(f"{folder}/{index}.bmp")
    run(*COMMAND)
    started().close()
    return Path("rows.csv").read_text()


@pytest.mark.usefixtures("expected")
def test_a_file_that_was_replaced_with_its_size_and_time_kept_is_scored_again(run):
    times = os.stat("out/1.bmp")
    Path("out/1.bmp").write_bytes(Path("ref/1.bmp").read_bytes())
    os.utime("out/1.bmp", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "Resuming: 2 of 3" in run(*COMMAND).stderr
    assert '1.bmp",0.0,0.0' in Path("rows.csv").read_text()


def test_a_missing_map_is_drawn_again(run, expected):
    Path("maps/2.bmp.png").unlink()
    assert "Resuming: 2 of 3" in run(*COMMAND).stderr
    assert (Path("maps/2.bmp.png").exists(), Path("rows.csv").read_text()) == (True, expected)


@pytest.mark.parametrize("text", ["[1, 2", "7", "[]", '["a", "b"' + ', "c"' * 11 + "]", b"\xff"])
def test_a_damaged_row_is_scored_again(run, expected, text):
    with closing(sqlite3.connect(JOURNAL)) as journal, journal:
        journal.execute("UPDATE rows SET row = ? WHERE rowid = 2", (text,))
    assert "Resuming: 2 of 3" in run(*COMMAND).stderr
    assert Path("rows.csv").read_text() == expected


def test_a_damaged_journal_gives_the_right_rows_or_names_its_mend(run, expected):
    whole, draw, codes = JOURNAL.read_bytes(), random.Random(0), set()
    for _ in range(40):
        at = draw.randrange(len(whole))
        junk = draw.choice([b"", draw.randbytes(4096), bytes(4096)])
        JOURNAL.write_bytes(whole[:at] + junk + (whole[at + len(junk) :] if junk else b""))
        result = run(*COMMAND)
        codes.add(result.exit_code)
        assert result.exit_code == 0 or "Delete it" in result.stderr
        assert Path("rows.csv").read_text() == expected
    assert codes <= {0, 2}
    assert 2 in codes


def test_a_second_run_on_one_output_is_refused_and_the_first_goes_on(run, expected):
    first = started()
    second = run(*COMMAND)
    assert (second.exit_code, "another run is using it" in second.stderr) == (2, True)
    Path("rows.csv").unlink()
    assert list(first) == []
    assert (Path("rows.csv").read_text(), JOURNAL.exists()) == (expected, False)
