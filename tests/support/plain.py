"""Two models written a second time in NumPy and SciPy, which share no code with our stages."""

import math

import numpy as np
from scipy import fft, ndimage

from ptorch_ptf.color import RGB_TO_YCBCR, rgb_to_opponent


def padded(planes, multiple, mode="edge"):
    return np.pad(planes, [(0, 0), *((0, -side % multiple) for side in planes.shape[1:])], mode)


def cells(planes, size):
    return planes.reshape(len(planes), -1, size, planes.shape[2] // size, size).mean((2, 4))


def level(planes):
    taps = np.array([1, 3, 3, 1]) / 8
    coarse = ndimage.correlate(planes, np.outer(taps, taps)[None], mode="nearest")[:, 1::2, 1::2]
    return planes - ndimage.zoom(coarse, (1, 2, 2), order=1, mode="nearest", grid_mode=True), coarse


def mixed(matrix, planes):
    return np.einsum("ij,jhw->ihw", matrix, planes)


def column(*values):
    return np.array(values)[:, None, None]


def ptf_1(test, reference, p, viewing):
    """The distortion and the peak of (3, H, W) arrays, for the parameters `p`."""
    colour, shape = rgb_to_opponent().numpy(), np.array(test.shape[1:])
    count = max(2, round(math.log2(viewing.ppd)))
    test, reference = (padded(image, 2**count, "reflect") for image in (test, reference))
    lifted = np.maximum(reference, 0) + 0.2
    error = 255 * mixed(colour, (test - reference) * lifted / mixed(colour[:1], lifted))
    scene = 255 * mixed(colour, reference)
    errors, details, means = [], [], []
    for index in range(count):
        (fine_error, error), (detail, coarse) = level(error), level(scene)
        if index == 0:
            detail[1:], coarse[1:] = 0, cells(scene[1:], 2)
        scene = coarse
        errors.append(fine_error)
        details.append(detail)
        means.append(scene[0])
    means = [means[1], *means[1:], means[-1]]

    distortion, seen, masker = 0, [], 0
    for index, fine_error in enumerate([*errors, error]):
        base, f = index == count, 0.35 * viewing.ppd / 2**index
        size = 1 if base else 4 if index == 0 else 2
        width = p.octaves_above if f > p.peak_frequency else p.octaves_below
        sensitivity = column(
            p.sensitivity * math.exp(-((math.log2(f / p.peak_frequency) / width) ** 2) / 2),
            p.red_green_sensitivity * math.hypot(1, f / p.red_green_corner) ** -p.red_green_slope,
            p.violet_sensitivity * math.hypot(1, f / p.violet_corner) ** -p.violet_slope,
        ) * (column(p.base_gain, p.chroma_base_gain, p.chroma_base_gain) if base else 1)
        transition = column(
            p.transition * (f / 3) ** p.transition_slope,
            p.red_green_transition,
            p.violet_transition,
        )
        code = means[index].clip(0, 255) + p.dark_offset
        light = viewing.peak_luminance * (code / (255 + p.dark_offset)) ** 2.4
        unmasked = np.maximum(sensitivity**2, 1e-6) * (2.4 / code) ** 2 / (1 + transition / light)

        exponent, lost = p.base_masking_exponent, 0
        if not base:
            energy = cells(details[index] ** 2, size)
            own = p.masking_gain * (f / 3) ** p.masking_slope * unmasked * energy
            own[1:] += p.masking_of_chroma * own[0]
            masker = own + p.masking_of_coarser * (cells(masker, 2) if index > 1 else masker)
            exponent = column(p.masking_exponent, *[p.chroma_masking_exponent] * 2)
            overlap = cells(fine_error * details[index], size)[0]
            lost = np.minimum(overlap, 0) ** 2 / (energy[0] + 0.01) * unmasked[0]
            lost *= p.detail_gain * (f / 3) ** p.detail_slope / (1 + masker[0]) ** p.detail_exponent
        squares = cells(fine_error**2, size)
        elevation = np.minimum((1 + masker) ** exponent, column(np.inf, 64, 64))
        visible = (squares * unmasked / elevation).sum(0)
        colours = column(1, p.chroma_weight, p.chroma_weight)
        damage = (squares * colours * unmasked / (1 + masker) ** (exponent * p.local_share)).sum(0)
        activity = np.log1p(masker[0])

        weight = math.exp(-((math.log2(f / p.weight_frequency) / p.weight_octaves) ** 2) / 2)
        weight = weight * (p.base_weight if base else 1) + 1e-6
        inside = (..., *map(slice, -(-shape // (2**index * size))))
        plain = squares[inside].mean((1, 2)) @ (np.linalg.inv(colour) ** 2).mean(0)
        picture = p.picture_exponent * (exponent / p.masking_exponent if base else 1)
        total = damage[inside].mean() + (p.floor / weight) ** 2 * plain
        total = (
            total * math.exp(-picture * activity[inside].mean())
            + (0 * damage + lost)[inside].mean()
        )
        distortion += weight * math.sqrt(total)
        seen.append((f, np.kron(visible + lost / 5, np.ones([2**index * size // 4] * 2))))

    seen[-1] = f, np.minimum(seen[-1][1], seen[-1][1] / 100 + 100 * seen[-2][1])
    busy = np.kron(activity / (activity + 0.002), np.ones([2**count // 4] * 2))
    density = sum((v / (1 + busy * (f / p.search_corner) ** 2)) ** (p.beta / 2) for f, v in seen)
    density = density[tuple(map(slice, -(-shape // 4)))]
    window = np.clip(viewing.ppd / 4 + 0.5 - abs(np.arange(-40, 41)), 0, 1)
    for axis in (0, 1):
        density = ndimage.correlate1d(density, window / window.sum(), axis, mode="constant")
    return p.scale * distortion, density.max() ** (1 / p.beta)


def watson(test, reference, base, viewing):
    """The distortion of (3, H, W) arrays, for (3, 8, 8) base thresholds."""

    def blocks(image):
        planes = padded(255 * mixed(RGB_TO_YCBCR, image), 8)
        tiles = planes.reshape(3, -1, 8, planes.shape[2] // 8, 8).swapaxes(2, 3)
        return fft.dctn(tiles, axes=(3, 4), norm="ortho")

    theirs = blocks(reference)
    lit = base[:, None, None] * ((theirs[:1, ..., :1, :1] / 8).clip(32, 255) / 128) ** 0.649
    exponents = np.full((8, 8), 0.7)
    exponents[0, 0] = 0
    limits = np.maximum(lit, abs(theirs) ** exponents * lit ** (1 - exponents))
    powers = (((blocks(test) - theirs) / limits) ** 4).sum((0, 3, 4))
    return (powers.mean() * (2 * viewing.ppd / 8) ** 2) ** 0.25
