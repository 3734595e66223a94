import shutil

from pipelines.common.state import State
from pipelines.forecasts import model_folder
from tests.pipelines.processes import ROOT, in_one_process

TRAINING_AND_TRACKING = {"lightning", "pytorch_lightning", "mlflow"}


def test_a_command_imports_only_what_it_uses(metered_site, tmp_path):
    site = metered_site()
    shutil.copytree(ROOT / "tests/samples/model-1", model_folder(State.of(site)))  # it holds LSTMs and trees
    lines = (["--help"], ["check", site], ["schedule", site, "--start", "2024-03-12"])
    helping, checking, planning = (packages for packages, _ in in_one_process(tmp_path, *lines))
    assert not helping & {*TRAINING_AND_TRACKING, "torch", "pyomo", "pandas"}
    assert not checking & {*TRAINING_AND_TRACKING, "torch", "pyomo"}
    assert {"pyomo", "lightgbm"} <= planning and not planning & TRAINING_AND_TRACKING
