"""The search for pairs of images that a model orders against SSIMULACRA 2 and ColorVideoVDP."""
