import shutil

import pytest

from pipelines.common.state import STATE_FOLDER
from pipelines.operations.status import Status
from pipelines.workflows.nightly import nightly_site
from tests.pipelines.operations.farm import Farm


@pytest.fixture
def farm(tmp_path):
    return Farm(tmp_path / "farm")


@pytest.fixture(scope="session")
def _after_one_night(tmp_path_factory):
    farm = Farm(tmp_path_factory.mktemp("first") / "farm")
    farm.evening("2025-03-10")
    status = nightly_site(farm.site, farm.out, "2025-03-10T22:00", farm.folder / STATE_FOLDER, track=False)
    assert status.exit_code == 0
    return farm.folder


@pytest.fixture
def running_farm(farm, _after_one_night):
    """It has a model, and a plan for 2025-03-11."""
    shutil.copytree(_after_one_night, farm.folder, symlinks=True, dirs_exist_ok=True)
    Status.read(farm.out).model_copy(update={"site_file": farm.site, "out": farm.out}).write()
    return farm
