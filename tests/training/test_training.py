"""`python -m training`."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.testing import assert_close

import ptorch_ptf as ptf
from ptorch_ptf._core.distributed import World
from ptorch_ptf.io.draw import to_pillow
from ptorch_ptf.scoring.pairing import from_manifest
from tests.support.places import ROOT, STORED
from training import bitstream, checkpoint, data
from training.__main__ import main
from training.codec import build_network, ready_to_code
from training.config import ARCHITECTURES, read_runs
from training.evaluation import restored
from training.loop import Trainer
from training.principal import start_from_principal_components

CONFIGS = ROOT / "configs"
HOST = torch.device("cpu")


@pytest.fixture(autouse=True)
def _folders(run, astronaut):
    for name, left, size in (("a", 0, 90), ("b", 150, 128), ("c", 300, 40), ("d", 200, 70)):
        Path("photos/deep").mkdir(parents=True, exist_ok=True)
        image = to_pillow(astronaut[:, 100 : 100 + size, left : left + size + 9])
        image.convert("L" if name == "c" else "RGB").save(
            f"photos/{'deep/' * (name == 'd')}{name}.png"
        )


def words(**settings):
    settings = {"images": "photos", "test_images": "", "steps": 6, "device": "cpu", **settings}
    return [
        str(CONFIGS / "smoke.toml"),
        *(f"--set={key}={value}" for key, value in settings.items()),
    ]


def train(**settings):
    return CliRunner().invoke(main, words(**settings), catch_exceptions=False)


def state(output="results"):
    return torch.load(Path(output, "smoke/checkpoint.pt"), weights_only=True)


@pytest.mark.slow
def test_a_run_learns_logs_and_counts_real_bytes():
    assert train(steps=30, validate_every=10, test_images="photos").exit_code == 0
    history = state()["history"]
    assert history[-1]["loss"] < 0.9 * history[0]["loss"]
    logs = EventAccumulator("results/smoke/logs").Reload()
    assert [event.step for event in logs.Scalars("training/bpp_loss")] == [10, 20, 30]
    assert len(logs.Images("validation/original above decoded")) == 3

    network = build_network("lapped-hyperprior", [])
    network.load_state_dict(state()["network"])
    pairs = from_manifest(Path("results/smoke/test.csv"))
    assert len(pairs) == 4
    for pair in pairs:
        coded = Path(pair.test).with_suffix(".bin").read_bytes()
        decoded = bitstream.decompress(ready_to_code(network), coded)
        assert pair.size == len(coded)
        assert_close(decoded, ptf.read_image(pair.test), atol=0.51 / 255, rtol=0)
        assert (decoded - ptf.read_image(pair.reference)).square().mean() < 2e-3


def test_the_untrained_codec_is_the_dct_and_its_bytes_are_its_likelihoods(astronaut):
    network, image = ready_to_code(build_network("lapped-hyperprior", [])), astronaut[:, :256, :256]
    with torch.no_grad():
        output = network(image[None])
    coded = bitstream.compress(network, image)
    assert_close(bitstream.decompress(network, coded), output["x_hat"][0].clamp(0, 1))
    assert (output["x_hat"] - image).square().mean() < 3e-4
    estimate = ptf.RateDistortionLoss()(output, image[None])["bpp_loss"].item()
    assert 8 * len(coded) / 256**2 == pytest.approx(estimate, rel=0.05)


@pytest.mark.parametrize("settings", [{"target": 1.0}, {"precision": "float16", "loss": "mse"}])
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_very_same_result(monkeypatch, settings):
    settings |= {"checkpoint_every": 2, "validate_every": 3, "batch": 2}
    train(output="whole", **settings)
    learn = Trainer.learn

    def killed(self, images):
        if self.step == 5:
            raise KeyboardInterrupt
        return learn(self, images)

    with monkeypatch.context() as patch:
        patch.setattr(Trainer, "learn", killed)
        assert train(**settings).exit_code == 1
    assert state()["step"] == 4
    train(**settings)
    for part in ("network", "criterion", "scaler", "history"):
        assert_close(state()[part], state("whole")[part], rtol=0, atol=0)
    assert "was trained with seed = 0" in train(**settings, seed=1).stderr


def test_two_processes_share_the_batch_and_stay_in_step(torchrun):
    Path("ranks.py").write_text("""
import os, sys, torch
from training.__main__ import main
from training.loop import Trainer
learn = Trainer.learn
def watched(self, images):
    results = learn(self, images)
    kept = [images, self.network.state_dict(), self._criterion.lmbda]
    torch.save(kept, f"rank{os.environ['RANK']}.pt")
    return results
Trainer.learn = watched
main(sys.argv[1:])
""")
    assert torchrun("ranks.py", *words(target=1.0)).count("smoke: 6 steps") == 1
    first, second = (torch.load(f"rank{rank}.pt") for rank in (0, 1))
    assert_close(first[1:], second[1:], rtol=0, atol=0)
    assert_close(first[1], state()["network"])
    (run,) = read_runs(CONFIGS / "smoke.toml", settings={"images": "photos", "steps": 6})
    (whole,) = data.batches(run, data.split(run)[0], World(), 5)
    assert torch.equal(torch.stack([first[0], second[0]], 1).flatten(0, 1), whole)


def test_loading_processes_give_the_same_crops():
    (run,) = read_runs(CONFIGS / "smoke.toml", settings={"images": "photos", "steps": 3})
    alone, helped, other = (
        torch.stack(list(data.batches(each, data.split(run)[0], World(), 0)))
        for each in (run, replace(run, workers=1), replace(run, seed=1))
    )
    assert torch.equal(alone, helped)
    assert not torch.equal(alone[0], alone[1])
    assert not torch.equal(alone, other)


@pytest.mark.filterwarnings("ignore:Inference on GPU is not recommended")
@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.slow
def test_every_architecture_trains_in_mixed_precision_and_codes(architecture, photo):
    channels = [8] if architecture.startswith(("cheng", "lapped")) else [8, 12]
    settings = {"architecture": architecture, "channels": channels, "precision": "bfloat16"}
    trainer = Trainer(read_runs(CONFIGS / "smoke.toml", settings=settings)[0], HOST, World())
    assert trainer.learn(photo[..., :64, :64])["loss"].isfinite()
    assert all(p.grad is not None for p in trainer.network.parameters() if p.requires_grad)
    network = ready_to_code(trainer.network)
    coded = bitstream.compress(network, photo[0, :, :37, :1])
    assert bitstream.decompress(network, coded).shape == (3, 37, 1)


@pytest.mark.slow
def test_a_warm_start_and_ms_ssim():
    train(output="warm", loss="mse", lmbda=0.02)
    train(
        start_from="warm/smoke/checkpoint.pt",
        loss="ms-ssim",
        crop=192,
        batch=1,
        steps=1,
        learning_rate=1e-9,
    )
    assert_close(state()["network"], state("warm")["network"])


def test_the_shipped_configs_are_valid_and_the_experiment_varies_only_the_loss():
    assert len(read_runs(CONFIGS / "gpu.toml")) > 1
    _, *runs = read_runs(CONFIGS / "two-core.toml")
    assert len({run.loss for run in runs}) > 1
    assert len({repr(replace(run, name="", loss="mse", lmbda=1)) for run in runs}) == 1


def test_a_checkpoint_of_format_1_still_resumes():
    Path("results/smoke").mkdir(parents=True)
    shutil.copy(STORED / "checkpoint-1.pt", "results/smoke/checkpoint.pt")
    before = state()
    assert (before["format"], before["step"]) == (1, 2)
    assert train(**STORED_RUN, steps=3).exit_code == 0
    assert state()["history"][:-1] == before["history"]
    assert state()["step"] == 3
    assert any(not torch.equal(state()["network"][k], v) for k, v in before["network"].items())
    assert_close(state()["network"], before["network"], atol=1e-3, rtol=0)


def test_a_resumed_run_keeps_the_model_that_was_its_default():
    def resumed(output, loss):
        Path(output, "smoke").mkdir(parents=True)
        stored = STORED / "checkpoint-1.pt"
        released = torch.load(stored)
        released["run"]["loss"] = "default"
        torch.save(released, Path(output, "smoke/checkpoint.pt"))
        return train(output=output, **STORED_RUN, steps=3, loss=loss)

    resumed("by alias", loss="default")
    resumed("by name", loss="ptf-1")
    assert state("by alias")["step"] == 3
    assert state("by alias")["history"] == state("by name")["history"]
    assert state("by alias")["default_model"] == "ptf-1"
    assert "trained with loss = 'ptf-1', not 'ptf-2'" in resumed("other", loss="ptf-2").stderr
    train(output="new", **STORED_RUN, steps=1)
    assert state("new")["default_model"] == "ptf-4"


def test_a_hyperprior_that_starts_from_principal_components_reproduces_its_input(astronaut):
    network, images = build_network("bmshj2018-hyperprior", [16, 48]), astronaut[None]
    start_from_principal_components(network, images[..., :256, :])
    with torch.no_grad():
        error = network.eval()(images[..., 256:, :])["x_hat"] - images[..., 256:, :]
    assert error.square().mean() < 0.06**2


@pytest.mark.parametrize("task", ["denoiser", "upscaler"])
@pytest.mark.slow
def test_a_restoration_network_learns_and_writes_its_results(task):
    config = [str(CONFIGS / "restoration.toml"), f"--run={task}_ours", "--set=images=photos"]
    settings = "test_images=photos steps=240 crop=64 validation_images=1 channels=[8,4] device=cpu"
    CliRunner().invoke(main, [*config, *(f"--set={each}" for each in settings.split())])
    pairs = from_manifest(Path(f"results/restoration/{task}_ours/test.csv"))
    untrained, before, after = build_network(task, [8, 4]), 0, 0
    for pair in pairs:
        reference = data.read_rgb(Path(pair.reference)) / 255
        before += ptf.distortion(restored(untrained, reference), reference)
        after += ptf.distortion(ptf.read_image(pair.test), reference)
    assert len(pairs) == 4
    assert after < 0.95 * before


STORED_RUN = {"architecture": "bmshj2018-factorized", "channels": [4, 4], "target": 1.0}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lambda": 1}, "No key is named 'lambda'. Did you mean 'lmbda'?"),
        ({"steps": "many"}, "steps must be of type int"),
        ({"steps": 0}, "steps must be a positive"),
        ({"loss": "ssim"}, "Did you mean 'ms-ssim'?"),
        ({"loss": "ms-ssim"}, "crop of 192"),
        ({"loss": "mse", "target": 1}, "target is in JND"),
        ({"architecture": "denoiser"}, "has no rate"),
        ({"initialisation": "principal-components"}, "Only bmshj2018-hyperprior"),
        ({"crop": 100}, "multiple of 64"),
        ({"images": "absent"}, "absent is no folder"),
        ({"test_images": "absent"}, "absent is no folder"),
        ({"validation_images": 4}, "lower validation_images"),
        ({"architecture": "mbt2018"}, "channels such as [128, 192]"),
        ({"start_from": "other"}, "Train that run first"),
        ({"learning_rate": 1e30, "validation_images": 0}, "has diverged"),
    ],
)
def test_a_wrong_config_is_named(settings, message):
    result = train(**settings)
    assert (result.exit_code, message in result.stderr) == (2, True)
    assert not Path("results/smoke/checkpoint.pt").exists()


def test_foreign_and_later_checkpoints_are_refused():
    for content, message in (
        (Path("code"), "damaged"),
        ([1], "no checkpoint"),
        ({"format": 2}, "later"),
    ):
        torch.save(content, "file.pt")
        with pytest.raises(ValueError, match=message):
            checkpoint.load(Path("file.pt"))


@pytest.mark.slow
def test_a_model_file_is_the_loss_and_the_checkpoint_keeps_it():
    ptf.save_model(ptf.models.Watson(), "mine.toml")
    assert train(loss="watson", output="named").exit_code == 0
    assert train(loss="mine.toml").exit_code == 0
    assert_close(state()["network"], state("named")["network"])
    Path("mine.toml").unlink()
    assert train(loss="mine.toml", steps=8).exit_code == 0
    assert state()["step"] == 8
