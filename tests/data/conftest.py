import pytest

from mtsmc.data import read


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Write text or bytes to a file, and read it."""
    folder = tmp_path_factory.mktemp("files")

    def load(content, *columns, name="data.csv", **options):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(folder / name, options.pop("columns", columns or None), **options)

    return load
