import pytest

import ptorch_ptf as ptf


@pytest.fixture
def read(tmp_path):
    def read_bytes(data, color_space="srgb", **options):
        (tmp_path / "image").write_bytes(data)
        image = ptf.read_image(tmp_path / "image", color_space=color_space, **options)
        return image.permute(1, 2, 0).numpy()

    return read_bytes
