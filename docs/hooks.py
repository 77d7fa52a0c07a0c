"""What MkDocs needs to make a site of pages that also read well in the repository."""

import re
from importlib import import_module
from inspect import ismodule
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

_ROOT = Path(__file__).parents[1]
_FROM_THE_ROOT = {"index.md": "README.md", "changelog.md": "CHANGELOG.md"}


def on_files(files: Files, config: Any) -> Files:
    """Add the two pages that live outside ``docs/``."""
    for page, source in _FROM_THE_ROOT.items():
        text = (_ROOT / source).read_text("utf-8")
        text = text.replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")
        files.append(File.generated(config, page, content=text))
    return files


def _members(marker: re.Match[str]) -> str:
    """A directive for each public name of a module. A model's methods are not public."""
    module = import_module(marker[1])
    names = (name for name in module.__all__ if not ismodule(getattr(module, name)))
    options = ""
    if marker[1].endswith(".models"):
        options = "\n    options: {filters: ['^(model_0|quantization_matrices)$']}"
    return "\n\n".join(f"::: {marker[1]}.{name}{options}" for name in names)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """List the public names, and turn links to source files, which the site lacks, into text."""
    markdown = re.sub(r"<!-- all of (\S+) -->", _members, markdown)
    return re.sub(r"\[([^]]*)]\([^):]*\.(?:py|toml|cff)\)", r"\1", markdown)


def on_page_content(html: str, **_: Any) -> str:
    """Drop the roles, such as ``:func:``, with which docstrings refer to other names."""
    return re.sub(r":(?:func|class|meth):<code>(?:~[\w.]*\.)?", "<code>", html)
