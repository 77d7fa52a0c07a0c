"""The rated sets: the published layouts, on tiny folders, and the look-alikes."""

import csv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import ptorch_ptf as ptf
from metrics.__main__ import main
from metrics.people import look_alikes
from metrics.people.published import published_set
from metrics.round_trip import libjpeg
from ptorch_ptf.io.draw import to_pillow

pytestmark = pytest.mark.usefixtures("run")
LEVELS = range(1, 6)


def save(photo, name, level=0):
    Path("set", name).parent.mkdir(parents=True, exist_ok=True)
    image = libjpeg(photo[0], 105 - 20 * level, "4:2:0") if level else photo[0]
    to_pillow(image).save(Path("set", name))


def cid22(photo):
    save(photo, "original/7.png")
    lines = ["reference_img,distorted_img,encoder,setting,bpp,MCOS,RMOS,Elo,nb_pc_opinions"]
    lines.append("original/7.png,original/7.png,Reference,,,90,1,2000,9")
    for level in LEVELS:
        save(photo, name := f"compressed/7/mozjpeg/{level}.png", level)
        lines.append(f"original/7.png,{name},JPEG,q{level},1.0,{90 - 9 * level},0.5,1500,9")
    return "CID22_validation_set.csv", lines


def tid2013(photo):
    save(photo, "reference_images/I01.BMP")
    for level in LEVELS:
        save(photo, f"distorted_images/{'iI'[level % 2]}01_10_{level}.bmp", level)
    return "mos_with_names.txt", [f"{7 - level:.5f} i01_10_{level}.bmp" for level in LEVELS]


def kadid(photo):
    save(photo, "images/I01.png")
    for level in LEVELS:
        save(photo, f"images/I01_10_0{level}.png", level)
    rows = (f"I01_10_0{level}.png,I01.png,{5 - 0.7 * level},0.4" for level in LEVELS)
    return "dmos.csv", ["dist_img,ref_img,dmos,var", *rows]


@pytest.fixture(params=[cid22, tid2013, kadid])
def manifest(request, photo):
    name, lines = request.param(photo)
    Path("set", name).write_bytes("".join(f"{line}\r\n" for line in lines).encode())
    return Path("set", name)


def agreement():
    return CliRunner().invoke(main, ["agreement", "set", "--metric", "PSNR"])


def test_a_published_layout_is_read_with_worse_pictures_scoring_higher(manifest):
    scores = [rating.score for rating in published_set(manifest.parent, ptf.Viewing()).ratings]
    assert len(scores) == len(LEVELS)
    assert scores == sorted(scores)
    assert "| PSNR   | 1.000" in agreement().stdout


def test_a_missing_picture_or_list_is_named(manifest):
    lost = published_set(manifest.parent, ptf.Viewing()).ratings[-1].test
    lost.unlink()
    assert f"{lost.name.lower()}, which is missing" in agreement().stderr.lower()
    manifest.unlink()
    assert "holds none of CID22_validation_set.csv" in agreement().stderr


def test_look_alikes_are_drawn_from_recipes_alone(photo):
    Path("rebuilt").mkdir()
    to_pillow(photo[0] / 2 + 0.25).save("a.png")
    recipes = "name,scene,source,kind,amount,seed,score\nn,a,a.png,white_noise,5,1 2,3.5"
    Path("rebuilt/mine.csv").write_text(recipes)
    manifest = look_alikes.look_alike_manifest(Path(), "mine")
    assert manifest.read_text().splitlines()[1] == "a.png,n.png,3.5,white_noise"
    error = ptf.read_image(manifest.with_name("n.png")) - ptf.read_image("a.png")
    assert 255 * error.std().item() == pytest.approx(5, rel=0.02)


def test_tid_like_pictures_have_the_real_files_published_error(data):
    recipes = list(csv.DictReader((data / "rebuilt/tid_like.csv").read_text().splitlines()))
    for index in np.random.default_rng(0).choice(len(recipes), 30):
        source = look_alikes._source(data, recipe := recipes[index])
        error = np.mean((look_alikes.drawn(source, recipe) - source.astype(float)) ** 2)
        assert abs(10 * np.log10(error / float(recipe["published_mse"]))) < 0.5, recipe
