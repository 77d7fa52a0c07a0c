"""Checking the clips that users pass in, and bringing them to one layout."""

from torch import Tensor

from ptorch_ptf._core.inputs import as_batch, as_pair, weighted
from ptorch_ptf._core.options import check_choice

LAYOUTS = ("BTCHW", "BCTHW")


def check_layout(layout: str) -> str:
    """The layout, or an error that lists those we know."""
    check_choice("layout", layout, LAYOUTS)
    return layout


def as_clips(clips: Tensor, role: str, layout: str) -> Tensor:
    """View clips as ``(B, T, C, H, W)``, or say why they are none. No value is read."""
    if not isinstance(clips, Tensor):
        raise TypeError(
            f"{role} must be a torch.Tensor, not {type(clips).__name__}. For a list of frames, use "
            "torch.stack; to score files, use the command ptf score."
        )
    shape, axes = tuple(clips.shape), ", ".join(layout)
    if clips.dim() not in (4, 5):
        mend = " For a still picture, use compare or PerceptualLoss." if clips.dim() < 4 else ""
        raise ValueError(f"{role} must be ({axes}) or ({axes[3:]}); got {shape}.{mend}")
    clips = (clips if clips.dim() == 5 else clips[None]).movedim(layout.index("T"), 1)
    if clips.shape[2] not in (1, 3):
        (other,) = set(LAYOUTS) - {layout}
        mend = "Blend any alpha onto a background, and give grey clips an axis for their channel."
        if clips.shape[1] in (1, 3):
            mend = f"It seems to be in the other order: pass layout={other!r}."
        elif shape[-1] in (1, 3, 4):
            mend = "Its channels seem to come last: use clip.movedim(-1, -3)."
        raise ValueError(f"{role} must have 1 or 3 channels as ({axes}); got {shape}. {mend}")
    if clips.numel() == 0:
        raise ValueError(f"{role} is empty: its shape is {shape}. Pass at least one frame.")
    as_batch(clips[:, 0], role)
    return clips


def as_clip_pair(test: Tensor, reference: Tensor, layout: str) -> tuple[Tensor, Tensor]:
    """Two batches that can be compared clip by clip. Beside RGB, a grey one becomes RGB."""
    test, reference = as_clips(test, "test", layout), as_clips(reference, "reference", layout)
    if test.shape[1] != reference.shape[1]:
        raise ValueError(
            f"test has {test.shape[1]} frames but reference has {reference.shape[1]}. "
            "Cut them to the same frames."
        )
    channels = as_pair(test[:, 0], reference[:, 0])[0].shape[1]
    return test.expand(-1, -1, channels, -1, -1), reference.expand(-1, -1, channels, -1, -1)


def weighted_clips(test: Tensor, reference: Tensor, weight: Tensor | None, layout: str) -> Tensor:
    """The tests with their error multiplied by a weight, for all frames alike or for each."""
    if weight is None:
        return test
    if not isinstance(weight, Tensor):
        raise TypeError(f"weight must be a torch.Tensor, not {type(weight).__name__}.")
    count, frames, _, height, width = test.shape
    whole = weight[(None,) * max(0, 5 - weight.dim())].movedim(layout.index("T"), 1)
    is_fit = whole.shape[2:] == (1, height, width) and whole.shape[0] in (1, count)
    if not is_fit or whole.shape[1] not in (1, frames):
        raise ValueError(
            f"weight must be ({', '.join(layout)}) with one channel, or one (H, W) for all frames; "
            f"got {tuple(weight.shape)}."
        )
    weight = whole.expand(count, frames, 1, height, width).flatten(0, 1)
    return weighted(test.flatten(0, 1), reference.flatten(0, 1), weight).reshape(test.shape)


def check_weight_axes(weight: Tensor | None, test: Tensor, layout: str) -> None:
    """Refuse a 4-D weight beside 5-D clips. Its first axis could be the clips' or the frames'."""
    if isinstance(weight, Tensor) and (weight.dim(), test.dim()) == (4, 5):
        for_clips = "weight[:, None]" if layout == "BTCHW" else "weight[:, :, None]"
        raise ValueError(
            f"weight has shape {tuple(weight.shape)}, but the clips are ({', '.join(layout)}), "
            f"so it is unclear which axis it lacks. Use {for_clips} for a weight for each clip, "
            "or weight[None] for one that all the clips share."
        )
