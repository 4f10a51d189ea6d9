import pytest

from gisspatialstats.io.read import read


@pytest.fixture
def read_text(tmp_path):
    """Write text or bytes to a file, and read it."""

    def write_and_read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return write_and_read


@pytest.fixture
def notes():
    """Give a frame's notes as one text."""
    return lambda frame: "\n".join(frame.attrs["notes"])
