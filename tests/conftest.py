import atexit
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec

import pytest
import torch
from click.testing import CliRunner
from hypothesis import settings
from playwright.sync_api import sync_playwright
from skimage import data as samples

from ptorch_ptf._core.isolation import isolated
from ptorch_ptf.cli import main
from tests.support.places import ROOT
from training.config import data_folder

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

# Every compiled loop checks its indices here. numba's cache does not know of that, so these builds
# are kept apart.
assert "numba" not in sys.modules
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(ROOT / ".cache/numba" / version("numba"))

os.environ["XDG_CACHE_HOME"] = tempfile.mkdtemp()  # `ptf compress` notes there what it wrote.
atexit.register(shutil.rmtree, os.environ["XDG_CACHE_HOME"], ignore_errors=True)

# CompressAI has no wheel for Windows or for Python 3.13.
collect_ignore = [] if find_spec("compressai") else ["training"]

DATA = ROOT / data_folder()
# One with a kernel, one with a surrogate gradient, one on the DCT and one on a wavelet.
MODELS = ["ptf-4", "ptf-2", "watson", "hahn-mathews"]


@pytest.hookimpl(tryfirst=True)  # The marks must be there before -m selects by them.
def pytest_collection_modifyitems(items):
    for item in items:
        if {"torchrun", "launch_browser"} & {*item.fixturenames}:
            item.add_marker(pytest.mark.slow)
        if "device" in item.fixturenames and item.callspec.params["device"] != "cpu":
            item.add_marker(pytest.mark.gpu)


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(autouse=True)
def _leaves_no_run_open():
    """An open run would change how a later test reads its files, so the test that left it fails."""
    yield
    assert isolated(os.getpid) == os.getpid()


@pytest.fixture(params=MODELS)
def model(request):
    return request.param


@pytest.fixture(
    params=["cpu"]
    + ["cuda"] * torch.cuda.is_available()
    + ["mps"] * torch.backends.mps.is_available()
)
def device(request):
    return request.param


@pytest.fixture(scope="session")
def astronaut():
    return torch.from_numpy(samples.astronaut()).permute(2, 0, 1).contiguous() / 255


@pytest.fixture
def photo(astronaut):
    """(1, 3, 128, 128): a face, hair and a plain background."""
    return astronaut[None, :, 48:176, 160:288].clone()


@pytest.fixture
def noisy(photo):
    return photo + 0.02 * torch.randn_like(photo)


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip("needs the public data of docs/data.md")
    return DATA


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs `ptf` in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def launch_browser():
    """Starts Chromium, with Playwright's options."""
    chromium = shutil.which("chromium") or shutil.which("google-chrome")
    if chromium is None and not os.environ.get("CI"):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        yield partial(playwright.chromium.launch, executable_path=chromium)


@pytest.fixture
def torchrun():
    """Runs Python's arguments in two processes that meet on the loopback interface."""

    def launch(*words):
        command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
        command += ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
        env = {"GLOO_SOCKET_IFNAME": "lo" if sys.platform == "linux" else "lo0"}
        env["PYTHONPATH"] = str(ROOT)
        done = subprocess.run(
            [*command, *words], capture_output=True, text=True, timeout=180, env=os.environ | env
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return launch
