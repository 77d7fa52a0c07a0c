"""Print each requirement but torch: pinned for `make lowest`, or bare for `make newest`."""

import sys
import tomllib

from packaging.requirements import Requirement

from tests.support.places import ROOT

EXTRAS = ("wavelets", "torchmetrics", "jxl", "hdr", "heic", "video")


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (line for name in EXTRAS for line in project["optional-dependencies"][name])
    for requirement in map(Requirement, [*project["dependencies"], *extras]):
        is_for_this_python = requirement.marker is None or requirement.marker.evaluate()
        for bound in requirement.specifier if is_for_this_python else ():
            if bound.operator == ">=" and requirement.name != "torch":
                yield requirement.name, bound.version


if __name__ == "__main__":
    form = {"lowest": "{}=={}", "newest": "{}"}[sys.argv[1]]
    print(*(form.format(name, version) for name, version in lowest_versions()))
