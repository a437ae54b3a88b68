import pandas as pd
import pytest

from hypersindy.reading.files import read_recording


@pytest.fixture
def read(tmp_path):
    """Save text, bytes or a DataFrame, and read it back as a recording."""

    def save_and_read(content, name="recording.csv", **overrides):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False, lineterminator="\n")
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, **overrides)

    return save_and_read
