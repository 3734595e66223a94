import json

import pandas as pd
import pytest


@pytest.fixture
def written(tmp_path):
    """Reads a file that a command wrote in out/."""

    def read(name):
        path = tmp_path / "out" / name
        if path.suffix == ".csv":
            return pd.read_csv(path)
        return json.loads(path.read_text("utf-8")) if path.suffix == ".json" else path.read_text("utf-8")

    return read
