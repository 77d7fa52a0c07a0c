"""What the self-contained HTML pages share."""

import base64
from importlib.resources import files

from PIL import Image

from ptorch_ptf.io.draw import png_bytes


def asset(package: str, name: str) -> str:
    """The text of a template or a script that lies in this package."""
    return files(package).joinpath(name).read_text("utf-8")


def png_base64(picture: Image.Image) -> str:
    """The picture as a PNG file in Base64."""
    return base64.b64encode(png_bytes(picture)).decode()
