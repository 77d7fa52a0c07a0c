"""What Chromium makes of a file."""

import base64

import numpy as np

_SHOW = """async ([url, colorSpace]) => {
    const image = new Image();
    image.src = url;
    try { await image.decode(); } catch { return null; }
    const canvas = new OffscreenCanvas(image.width, image.height);
    const context = canvas.getContext("2d", { colorSpace });
    context.fillStyle = "white";
    context.fillRect(0, 0, image.width, image.height);
    context.drawImage(image, 0, 0);
    const { data } = context.getImageData(0, 0, image.width, image.height);
    return [image.height, image.width, [...data]];
}"""
FLAGS = ["--enable-features=JXLImageFormat"]


def shown(page, data, kind, space="srgb"):
    """``(H, W, 3)`` code values over white, or None if the browser refuses the file."""
    found = page.evaluate(
        _SHOW, [f"data:image/{kind};base64,{base64.b64encode(data).decode()}", space]
    )
    return found and np.reshape(found[2], (*found[:2], 4))[..., :3]
