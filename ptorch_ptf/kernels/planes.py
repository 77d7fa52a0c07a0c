"""The planes of the kernels' grids. Where a name has three planes, each channel has one."""

# An image of the pyramid holds the reference's responses in its first three planes.
ERROR, IMAGE_PLANES = 3, 6

# A band's cells hold the reference's RMS, and the three statistics of ``vision.cells.ErrorCells``.
AMPLITUDE, ENERGY, OVERLAP, RETINAL = 0, 3, 6, 9
# For a gradient they also hold the slopes of Q against the energies and the achromatic overlap,
# and the slope of the cell's weighted error against Q.
BY_ENERGY, BY_OVERLAP, BY_WEIGHTED_ERROR, CELL_PLANES = 12, 15, 16, 17
