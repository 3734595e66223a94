import pytest

from tests.pipelines.operations.farm import Farm


@pytest.fixture
def farm(tmp_path):
    return Farm(tmp_path / "farm")


@pytest.fixture
def running_farm(farm, morrow):
    """It has a model, and a plan for 2025-03-11."""
    assert morrow(*farm.evening("2025-03-10")).code == 0
    return farm
