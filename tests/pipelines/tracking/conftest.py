import shutil

import pytest

from pipelines.common.state import State
from pipelines.site import load_site
from pipelines.tracking.store import consult


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """Building MLflow's tables takes seconds, so it is done once."""
    root = tmp_path_factory.mktemp("store")
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        consult(State(root, "any"), lambda client: None)
    return root


@pytest.fixture
def site(write_site):
    assets = {"house": {"type": "load", "power_kw": 10}, "grid": {"type": "grid", "buy_price": 0.2}}
    return load_site(write_site(assets=assets), None)


@pytest.fixture
def state(tmp_path, empty_store, monkeypatch):
    """The default state of the test's site.yaml, with tracking on."""
    monkeypatch.delenv("MORROW_NO_TRACK")
    shutil.copytree(empty_store, tmp_path / ".morrow")
    return State.of(tmp_path / "site.yaml")
