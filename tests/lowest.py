"""Print a pin of the lowest allowed version of each requirement but torch, for `make lowest`."""

import tomllib

from packaging.requirements import Requirement

from tests.support.places import ROOT

EXTRAS = ("wavelets", "torchmetrics", "jxl", "hdr", "heic", "video")


def pins():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (line for name in EXTRAS for line in project["optional-dependencies"][name])
    for requirement in map(Requirement, [*project["dependencies"], *extras]):
        for bound in requirement.specifier:
            if bound.operator == ">=" and requirement.name != "torch":
                yield f"{requirement.name}=={bound.version}"


if __name__ == "__main__":
    print(*pins())
