"""Every public name has an example in its docstring, and the example prints what it says."""

import doctest
import pkgutil
from importlib import import_module
from inspect import ismodule

import pytest

SUBMODULES = ("models", "nn", "transforms", "vision", "color", "torchmetrics")
MODULES = ["ptorch_ptf", *(f"ptorch_ptf.{name}" for name in SUBMODULES)]
METHODS = [
    "ptorch_ptf:Viewing.from_display",
    "ptorch_ptf:Viewing.from_image_heights",
    "ptorch_ptf.models:Peterson.quantization_matrices",
    "ptorch_ptf.models:Solomon.model_0",
]
NAMES = [
    f"{module.__name__}:{name}"
    for module in map(import_module, MODULES)
    for name in module.__all__
    if not ismodule(getattr(module, name))
]


@pytest.mark.parametrize("name", NAMES + METHODS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, _, text = (pkgutil.resolve_name(name).__doc__ or "").partition("Examples:")
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert example.examples, f"{name} needs a doctest under 'Examples:' in its docstring."
    report = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not result.failed, "".join(report)
