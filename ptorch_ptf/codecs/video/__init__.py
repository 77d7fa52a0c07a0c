"""HEVC and H.264 through x265 and x264, with the model's matrices. Nothing here imports torch."""
