import warnings

import pytest

from mtsmc import dsge


@pytest.fixture
def read(tmp_path):
    """Read text as `model.mod`. The model's `notice` is what the reader had to say."""

    def read_text(text, **options):
        path = tmp_path / "model.mod"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = dsge.read_mod(path, **options)
        assert [warning.category for warning in caught] in ([], [dsge.ModFileNotice])
        model.notice = "".join(str(warning.message) for warning in caught)
        return model

    return read_text
