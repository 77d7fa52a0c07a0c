"""``ptf thresholds``."""

import json
from pathlib import Path
from typing import Any

import click

from ptorch_ptf._core.commands import PATH
from ptorch_ptf._core.isolation import isolating
from ptorch_ptf.cli.common import model_options, say, size_option, warn
from ptorch_ptf.io.outputs import check_distinct


@click.command()
@click.argument("image", type=PATH)
@model_options
@size_option
@click.option(
    "--map",
    "map_path",
    type=PATH,
    help="The PNG of where thresholds are raised.  [default: IMAGE's stem + -thresholds.png]",
)
@click.option("--noise", type=PATH, help="Write a PNG: threshold noise beside equal white noise.")
@click.option(
    "--noise-scale",
    type=click.FloatRange(0, 100, min_open=True),
    help="Times the thresholds; 1 is the thesis's test.  [default: what makes the peak 1]",
)
@click.option("--json", "as_json", is_flag=True, help="Print the statistics as JSON.")
def thresholds(
    *,
    image: Path,
    model: Any,
    ppd: float,
    peak_luminance: float,
    max_megapixels: float,
    map_path: Path | None,
    noise: Path | None,
    noise_scale: float | None,
    as_json: bool,
) -> None:
    """Draw IMAGE's threshold map, and print each band's statistics in 8-bit code values."""
    click.get_current_context().with_resource(isolating())
    import torch

    import ptorch_ptf as ptf
    from ptorch_ptf import inspection
    from ptorch_ptf._core.atomic import check_writable, write_atomically
    from ptorch_ptf._core.inputs import as_float
    from ptorch_ptf.files import load_srgb
    from ptorch_ptf.io.draw import heat_map, png_bytes, to_pillow

    map_path = map_path or Path(f"{image.stem}-thresholds.png")
    check_distinct([map_path, noise], [image])
    for path in filter(None, (map_path, noise)):
        check_writable(path)
        if path.suffix.lower() != ".png":
            raise ValueError(f"{path} would hold a PNG. End its name in .png.")
    viewing = ptf.Viewing(ppd=ppd, peak_luminance=peak_luminance)
    loaded = load_srgb(image, max_megapixels=max_megapixels)
    warn(image, loaded.notes)
    pixels = as_float(loaded.over(1.0), torch.float32)
    limits = ptf.thresholds(pixels, model=model, viewing=viewing)
    conditions = f"{limits.model} at {viewing}"

    raised = inspection.elevation_map(limits)
    top = max(2.0, float(raised.max()))
    ticks = tuple(top ** (step / 4) for step in range(5))
    picture = heat_map(
        raised, pixels, caption=f"Threshold elevation, {conditions}", unit="x", ticks=ticks
    )
    write_atomically(map_path, png_bytes(picture))
    say(f"Wrote {map_path}.")

    bands = inspection.statistics(limits)
    count = sum(band.coefficients for band in bands)
    summary = {
        name: sum(getattr(band, name) * band.coefficients for band in bands) / count
        for name in ("mean_threshold", "dropped")
    }
    if noise is not None:
        scale = noise_scale or inspection.just_visible_scale(pixels, limits, model)
        noisy = inspection.threshold_noise(pixels, limits, model, scale)
        shaped, white = inspection.beside_white_noise(pixels, noisy)
        write_atomically(noise, png_bytes(to_pillow(torch.cat([shaped, white], 2))))
        psnr = [float(-10 * (x - pixels).square().mean().log10()) for x in (shaped, white)]
        sides = f"{scale:.2f} x threshold noise at {psnr[0]:.1f} dB, then white at {psnr[1]:.1f} dB"
        say(f"Wrote {noise}: {sides}.")

    if as_json:
        stated = {"model": limits.model, "ppd": ppd, "peak_luminance": peak_luminance}
        click.echo(json.dumps({**stated, **summary, "bands": [band._asdict() for band in bands]}))
        return
    click.echo("channel        band  cycles/deg  mean threshold  dropped  mean square error")
    for band in bands:
        click.echo(
            f"{band.channel:14} {band.band:5} {band.frequency:10.2f} {band.mean_threshold:15.2f} "
            f"{band.dropped:8.1%} {band.mean_square_error:18.2f}"
        )
    click.echo(
        f"Mean threshold {summary['mean_threshold']:.2f}; {summary['dropped']:.1%} of the "
        f"coefficients could be dropped ({conditions})."
    )
