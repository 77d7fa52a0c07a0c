"""`ptf score` for folders and manifests, in one process or several."""

import csv
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import textwrap
from contextlib import closing
from pathlib import Path

import pytest
import torch

import ptorch_ptf as ptf
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.scoring import measuring, pipeline
from ptorch_ptf.scoring.pairing import codec_of
from ptorch_ptf.torchmetrics import PerceptualDistortion

COUNT = 35


@pytest.fixture(autouse=True)
def _folders(run, astronaut):
    for index in range(COUNT):
        picture = to_pillow(astronaut[:, 10 * index :, 150:][:, :40, : 48 if index % 5 else 33])
        for name in (f"ref/set {index % 2}/é{index}.png", f"out/set {index % 2}/é{index}.JPG"):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            picture.save(name)


def rows(text):
    return [json.loads(line) for line in text.splitlines()]


def test_folders_pair_by_path_and_stem(run):
    for stray in ("ref/notes.txt", "out/set 0/é0.txt", "out/set 0/._é0.JPG", "out/Thumbs.db"):
        Path(stray).write_text("no image")
    Path("out/set 1/é1.JPG").rename("out/set 1/e\u03011.dat")
    result = run("score", "ref", "out", "--json")
    found = rows(result.stdout)
    assert (result.exit_code, len(found)) == (0, COUNT)
    for row in found:
        alone = ptf.distortion(ptf.read_image(row["test"]), ptf.read_image(row["reference"]))
        assert row["distortion"] == pytest.approx(alone.item(), rel=1e-4)
        assert row["psnr"] > 25


def test_equal_sizes_share_a_batch(run, monkeypatch):
    sizes, compare = [], measuring.compare_with_terms
    monkeypatch.setattr(
        measuring,
        "compare_with_terms",
        lambda *x: sizes.append(len(x[1])) or compare(*x),
    )
    run("score", "ref", "out")
    assert sum(sizes) == COUNT
    assert max(sizes) > 1


def test_each_bad_file_is_a_row_and_the_rest_are_scored(run):
    Path("out/set 0/é0.JPG").unlink()
    Path("out/set 0/é2.JPG").rename("out/set 0/stranger.jpg")
    shutil.copy("out/set 0/é4.JPG", "out/set 0/é4.webp")
    Path("out/set 0/é6.JPG").write_bytes(Path("out/set 0/é6.JPG").read_bytes()[:700])
    result = run("score", "ref", "out", "--json", "--fail-above", 0)
    errors = [row["error"] for row in rows(result.stdout)]
    assert result.exit_code == 2
    assert errors.count("") == COUNT - 4
    counts = [
        sum(word in error for error in errors) for word in ("unmatched", "ambiguous", "trunc")
    ]
    assert counts == [3, 2, 1]
    assert all(error in result.stderr for error in errors)


def test_tests_inside_the_reference_folder_are_no_references(run):
    shutil.move("out", "ref/out")
    result = run("score", "ref", "ref/out")
    assert (result.exit_code, f"{COUNT} scored, 0 failed" in result.stdout) == (0, True)


def test_a_manifest_gives_the_same_rows_and_survives_its_own_output(run):
    expected = rows(run("score", "ref", "out", "--json").stdout)
    assert len(expected) == COUNT
    assert run("score", "ref", "out", "-o", "rows.csv").exit_code == 0
    assert rows(run("score", "rows.csv", "--json").stdout) == expected
    with open("rows.csv", encoding="utf-8") as file:
        assert [float(row["peak"]) for row in csv.DictReader(file)] == [r["peak"] for r in expected]
    assert "would be overwritten" in run("score", "rows.csv", "-o", "rows.csv").stderr


def test_names_do_not_become_formulas(run):
    shutil.copy("out/set 0/é0.JPG", "=1+1.jpg")
    output = run("score", "ref/set 0/é0.png", "=1+1.jpg", "--format", "csv").stdout
    assert next(csv.DictReader(output.splitlines()))["test"] == "'=1+1.jpg"


def test_maps_mirror_the_tests(run):
    assert run("score", "ref", "out", "--map", "maps").exit_code == 0
    assert len(list(Path("maps").glob("set ?/*.JPG.png"))) == COUNT


def test_a_killed_run_resumes_with_every_row_once(run, monkeypatch):
    script = """
        import os, signal
        from ptorch_ptf.cli import main
        from ptorch_ptf.scoring.journal import Journal

        add = Journal.add
        def add_or_die(self, results):
            if results[0].position >= 20:
                os.kill(os.getpid(), signal.SIGKILL)
            add(self, results)
        Journal.add = add_or_die
        main(["score", "ref", "out", "-o", "rows.jsonl", "--workers", "1"])
    """
    Path("rows.jsonl").write_text("earlier results")
    killed = subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert Path("rows.jsonl").read_text() == "earlier results"

    shutil.copy("ref/set 0/é0.png", "out/set 0/é0.JPG")  # A finished row that is now stale.
    expected, scored = run("score", "ref", "out", "--json").stdout, []
    score = pipeline.Scorer.events
    monkeypatch.setattr(
        pipeline.Scorer, "events", lambda s, p, *rest: scored.extend(p) or score(s, p, *rest)
    )
    assert "Resuming: 18 of 35" in run("score", "ref", "out", "-o", "rows.jsonl").stderr
    assert len(scored) == COUNT - 18
    assert Path("rows.jsonl").read_text() == expected
    assert not list(Path().glob("rows.jsonl.*"))


@pytest.mark.parametrize(("options", "model"), [((), "ptf-1"), (("--model", "ptf-4"), "ptf-4")])
def test_a_journal_of_release_0_1_keeps_its_default_model(run, options, model):
    with closing(sqlite3.connect("rows.jsonl.partial")) as journal:
        journal.execute("CREATE TABLE rows (key BLOB PRIMARY KEY, row TEXT)")
    result = run("score", "ref", "out", "-o", "rows.jsonl", *options)
    assert ("add --model ptf-4" in result.stderr) == (not options)
    rows = Path("rows.jsonl").read_text().splitlines()
    assert {json.loads(row)["model"] for row in rows} == {model}


def test_two_processes_give_exactly_the_rows_of_one(run, torchrun):
    for name in ("ref/set 1/é1.png", "out/set 1/é1.JPG"):  # 34 pairs make 17 chunks.
        Path(name).unlink()
    shared = torchrun("-m", "ptorch_ptf", "score", "ref", "out", "--json", "--device", "cpu")
    assert len(rows(shared)) == 34
    assert shared == run("score", "ref", "out", "--json", "--device", "cpu").stdout


def test_the_torchmetrics_mean_is_right_across_uneven_processes(torchrun):
    script = """
        import torch
        from torch import distributed
        from ptorch_ptf.torchmetrics import PerceptualDistortion

        distributed.init_process_group("gloo")
        test, reference = torch.load("images.pt")
        mine = [slice(0, 1), slice(1, None)][distributed.get_rank()]
        metric = PerceptualDistortion()
        for batch in zip(test[mine].split(3), reference[mine].split(3)):
            metric.update(*batch)
        torch.save(metric.compute(), f"mean{distributed.get_rank()}.pt")
        distributed.destroy_process_group()
    """
    images = torch.rand(2, 5, 3, 24, 24) * torch.arange(1, 6).view(5, 1, 1, 1) / 5
    torch.save(images, "images.pt")
    Path("validate.py").write_text(textwrap.dedent(script))
    torchrun("validate.py")
    for rank in (0, 1):
        torch.testing.assert_close(torch.load(f"mean{rank}.pt"), ptf.distortion(*images).mean())


def test_the_torchmetrics_metric_resets_and_takes_half_precision(photo, noisy):
    metric = PerceptualDistortion(model="watson")
    metric.update(photo * 0, photo)
    metric.reset()
    value = metric(noisy.half(), photo.half())
    torch.testing.assert_close(
        value, ptf.distortion(noisy, photo, model="watson")[0], rtol=0.01, atol=0
    )
    assert metric.compute() == value


@pytest.mark.parametrize(
    ("folder", "codec"),
    [
        ("a/jpeg_q80", "jpeg"),
        ("jxl-d1.5", "jxl"),
        ("avif/crf30", "avif"),
        ("webp/75", "webp"),
        ("jpeg80", "jpeg"),
        ("jpeg2000_0.5bpp", "jpeg2000"),
        ("mozjpeg", "mozjpeg"),
    ],
)
def test_a_folders_name_gives_its_codec(folder, codec):
    assert codec_of(Path(folder)) == codec
