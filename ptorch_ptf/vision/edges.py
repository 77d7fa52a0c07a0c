"""Finding 8x8 blocks in which texture meets a clean area (Tran 1994, section 7.2)."""

from torch import Tensor

from ptorch_ptf._core.grids import block_variances, pad_to_multiple

# The least that 2x2 whole numbers can vary, short of not at all.
_LEAST_VARIANCE = 0.75


def _sub_block_variances(planes: Tensor) -> Tensor:
    """``(..., h, 4, w, 4)`` sums of squared deviations of each block's 2x2 parts (eq. 7.1)."""
    variances = 4 * block_variances(pad_to_multiple(planes, 8), 2)
    return variances.unflatten(-1, (-1, 4)).unflatten(-3, (-1, 4))


def variance_ratio_edges(
    planes: Tensor, *, ratio: float = 25.0, low: float = 15.0, clean_parts: int = 1
) -> Tensor:
    """Blocks with enough clean parts: below ``low``, and ``ratio`` times quieter than the busiest.

    The thesis skips parts of zero variance, which would clear its own example, Table 7.1. Here
    they count as the least variance that whole numbers can have.

    Args:
        planes: ``(..., H, W)`` in code values.
        ratio: The contrast between parts that makes an edge.
        low: The variance below which a part is clean.
        clean_parts: How many of the 16 parts must be clean. The thesis asks for one, but the
            variance of four pixels is so uncertain that half of all blocks of faint, even noise
            have one by chance. One in a hundred has four.

    Returns:
        One boolean for each block.
    """
    variances = _sub_block_variances(planes).clamp_min(_LEAST_VARIANCE)
    busiest = variances.amax((-3, -1), keepdim=True)
    clean = (variances < low) & (busiest > ratio * variances)
    return clean.sum((-3, -1)) >= clean_parts


def over_under_edges(
    planes: Tensor, *, high: float = 375.0, low: float = 15.0, between: int = 4, imbalance: int = 8
) -> Tensor:
    """Blocks with about as many textured parts as clean ones, and few of neither kind.

    Args:
        planes: ``(..., H, W)`` in code values.
        high: The variance above which a part is textured.
        low: The variance below which a part is clean.
        between: How many of the 16 parts may be neither.
        imbalance: By how many one kind may outnumber the other.

    Returns:
        One boolean for each block.
    """
    variances = _sub_block_variances(planes)
    over, under = (variances > high).sum((-3, -1)), (variances < low).sum((-3, -1))
    return (16 - over - under <= between) & ((over - under).abs() <= imbalance)
