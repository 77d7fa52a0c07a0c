"""The commands among signals, other runs, read-only folders and terminals."""

import errno
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf._core.distributed import default_workers
from ptorch_ptf.cli import main
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.scoring.pipeline import Scorer
from training.__main__ import main as train

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and /proc")
ESCAPE = "\x1b]0;title\x07\x1b[31m"


@pytest.fixture(autouse=True)
def _picture(run, photo):
    to_pillow(photo[0, :, :32, :32]).save("a.png")


def python(script):
    command = [sys.executable, "-u", "-c", script]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@on_linux
def test_a_helper_that_hangs_ends_with_its_parent():
    hang = "import ctypes, os; print(os.getpid(), flush=True); ctypes.PyDLL(None).sleep(100)"
    script = f"""
from ptorch_ptf._core.isolation import isolated, isolating
with isolating():
    isolated(exec, {hang!r})
"""
    with python(script) as parent:
        helper = int(parent.stderr.readline())
        assert is_running(helper)
        parent.kill()
    deadline = time.monotonic() + 20
    while is_running(helper) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not is_running(helper)


@on_linux
def test_ctrl_c_ends_a_command_that_is_stuck_in_native_code_and_leaves_nothing():
    script = """
import ctypes, signal
from ptorch_ptf._core.atomic import atomic_file
from ptorch_ptf.cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's background job ignores it.

@main.command()
def stuck():
    with atomic_file("out.jpg"):
        library, semaphore = ctypes.CDLL(None), ctypes.create_string_buffer(64)
        library.pthread_mutex_lock(semaphore)
        print("stuck")
        library.pthread_mutex_lock(semaphore)  # This waits for ever, through any signal.

main(["stuck"])
"""
    with python(script) as process:
        try:
            assert process.stdout.readline() == "stuck\n"
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
    assert os.listdir() == ["a.png"]


@on_linux
def test_a_run_removes_a_killed_runs_temporary_file_and_not_a_live_runs(run):
    script = """
from ptorch_ptf._core.atomic import atomic_file
with atomic_file("killed.jpg"):
    print("writing")
    __import__("time").sleep(100)
"""
    Path(".ptf-mine.tmp").touch()
    with atomic_file("live.jpg") as file:
        with python(script) as process:
            process.stdout.readline()
            process.kill()
        assert len(list(Path().glob(".ptf-*.tmp"))) == 3
        run("score", "a.png", "a.png", "-o", "rows.csv")
        file.write(b"whole")
    assert sorted(os.listdir()) == [".ptf-mine.tmp", "a.png", "live.jpg", "rows.csv"]


@pytest.mark.parametrize(
    "words",
    [
        ("score", "a.png", "a.png", "--frames", "locked/out.csv"),
        ("score", "a.png", "a.png", "-o", "locked/out.csv"),
        ("score", "a.png", "a.png", "--map", "locked/out"),
        ("compress", "a.png", "locked/out.jpg"),
    ],
)
def test_a_read_only_folder_is_named_before_any_work(run, monkeypatch, words):
    def refusing(real):  # Permissions would not stop root.
        def call(path, *arguments, **options):
            if Path(path).parent.name == "locked":
                raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))
            return real(path, *arguments, **options)

        return call

    Path("locked").mkdir()
    monkeypatch.setattr(Path, "open", refusing(Path.open))
    monkeypatch.setattr(os, "unlink", refusing(os.unlink))
    monkeypatch.setattr(Scorer, "events", None)
    result = run(*words)
    assert (result.exit_code, ".tmp" in result.stderr) == (2, False)
    assert f"Cannot write {Path(words[-1])}: Read-only" in result.stderr


@on_linux
@pytest.mark.parametrize(
    "words",
    [
        ("score", "a.png", f"absent{ESCAPE}.png"),
        ("score", "a.png", f"bad{ESCAPE}.jpg"),
        ("compress", f"bad{ESCAPE}.jpg", "out.jpg"),
        ("compress", f"tiny{ESCAPE}.png", "out.jpg"),
        ("decompress", f"bad{ESCAPE}.jpg", "out.png"),
        ("decompress", "a.png", "b.png", f"extra{ESCAPE}"),
        ("thresholds", f"tiny{ESCAPE}.png"),
        ("trial", "a.png", f"bad{ESCAPE}.jpg"),
    ],
)
def test_no_escape_code_in_a_name_reaches_the_terminal(run, photo, words):
    Path(f"bad{ESCAPE}.jpg").write_bytes(b"\xff\xd8\xff no more")
    to_pillow(photo[0, :, :2, :2]).save(f"tiny{ESCAPE}.png")
    output = run(*words).output
    assert "\\x1b]0;title" in output
    assert "\x1b" not in output


@pytest.mark.parametrize(("value", "workers"), [("1", 1), ("12", 12), ("3,2", 3)])
def test_omp_num_threads_sets_the_workers(monkeypatch, value, workers):
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert default_workers() == workers


def test_torchrun_passes_on_a_spelling_of_every_option():
    from torch.distributed.run import get_args_parser

    for option in (*train.params, *main.commands["score"].params):
        words = [option.opts[0], "value"]
        assert get_args_parser().parse_args(["-m", "ours", *words]).training_script_args == words
