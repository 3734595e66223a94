"""Packages a trained model for MLflow: a pyfunc with a signature, an example and its own requirements."""

import copy
import io
import json
import re
import shutil
import tempfile
import zipfile
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pipelines.common.errors import InputError

if TYPE_CHECKING:
    from pipelines.forecasts import TrainedModel
    from pipelines.site import Site

_EXAMPLE_SPAN = pd.Timedelta(days=8)
_PACKAGES = ("forecasting", "scheduling", "pipelines")
# The layers above tracking, and the bundled examples, take no part in a forecast.
_LEFT_OUT = {"cli", "web", "service", "workflows", "operations", "outputs", "reports", "bundled"}
_LOADER = '''"""Loads a Morrow forecaster with the installed Morrow, or else with its own copy."""

import sys
from pathlib import Path

sys.path.append(str(Path(__file__).with_name("morrow.zip")))

from pipelines.tracking.pyfunc import _load_pyfunc
'''


@cache
def _source_archive() -> bytes:
    """Morrow's source as a zip file that Python can import. No package index holds Morrow."""
    root, archive = Path(__file__).parents[2], io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        for path in sorted(path for package in _PACKAGES for path in (root / package).rglob("*.py")):
            if (name := path.relative_to(root)).parts[1] not in _LEFT_OUT:
                files.write(path, name)
    return archive.getvalue()


@cache
def _pinned(distribution: str) -> str:
    """A requirement for the installed version. An index does not serve a local label such as `+cpu`."""
    try:
        return f"{distribution}=={metadata.version(distribution).partition('+')[0]}"
    except metadata.PackageNotFoundError:
        return distribution


def _requirements(model: "TrainedModel | None") -> list[str]:
    """Morrow's own dependencies, and the packages of the model's plug-ins."""
    declared = (line for line in metadata.requires("morrow-microgrid") or () if "extra ==" not in line)
    names = [re.split(r"[^\w.-]", line)[0] for line in declared]
    if plugins := model.forecaster.settings.plugins if model else {}:
        entries = metadata.entry_points(group="morrow.forecasters")
        names += [entry.dist.name for entry in entries if entry.name in plugins and entry.dist]
    return [_pinned(name) for name in dict.fromkeys(names)]


def input_schema(model: "TrainedModel") -> Any:
    """The columns that the model reads. `time` may be text or timestamps, or be the table's index."""
    from mlflow.types.schema import AnyType, ColSpec, Schema

    targets = model.forecaster.task.targets
    series = [ColSpec("double", name, required=name in targets) for name in model.memory.columns]
    return Schema([ColSpec(AnyType(), "time", required=False), *series])


def _interface(model: "TrainedModel") -> dict[str, Any]:
    """The signature, and an example of the input: the last days of the training data."""
    from mlflow.models import ModelSignature
    from mlflow.types.schema import AnyType, ColSpec, Schema

    from forecasting.quantiles import COLUMNS

    outputs = [ColSpec(AnyType(), "time"), ColSpec("string", "series")]
    outputs += [ColSpec("double", name) for name in COLUMNS]
    last = model.memory[list(model.forecaster.task.targets)].last_valid_index()
    example = model.memory.loc[last - _EXAMPLE_SPAN : last + pd.Timedelta(days=1)] if last else model.memory
    example = example.round(4).set_axis([time.isoformat() for time in example.index])
    return {
        "signature": ModelSignature(input_schema(model), Schema(outputs)),
        "input_example": example.rename_axis("time").reset_index(),
    }


def readable_model(folder: Path, site: "Site") -> "TrainedModel | None":
    """The model in a folder, or None if it does not fit the site as it is now."""
    from pipelines.forecasts import load_model

    try:
        return load_model(folder, site)
    except InputError:
        return None


def dataset_of(model: "TrainedModel", site: "Site", digest: str) -> Any:
    """MLflow's record of the readings that a model was trained on. It describes them, and holds no copy."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    files = {name: site.series[name].file for name in model.memory.columns}
    profile = {"until": model.until.isoformat(), "days": model.forecaster.days, "files": files}
    dataset = Dataset(
        name=f"{site.name} before {model.until:%Y-%m-%d}"[:250],
        digest=digest[:32],
        source_type="local",
        source=json.dumps({"uri": str(site.path.absolute())}),
        schema=json.dumps({"mlflow_colspec": input_schema(model).to_dict()}),
        profile=json.dumps(profile),
    )
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def package(folder: Path, model: "TrainedModel | None", site: "Site", target: Path) -> None:
    """Writes the model in `folder` to `target` as a pyfunc, which holds no pickle."""
    import mlflow.pyfunc

    from pipelines.site.yaml_text import dump

    document = copy.deepcopy(site.document)
    for keys in (document.get("assets") or {}).values():
        keys.pop("urdb", None)  # a forecast needs no tariff, and its file stays behind
    (document.get("forecast") or {}).pop("weights", None)  # the model knows where they lie
    with tempfile.TemporaryDirectory() as staging:
        data = shutil.copytree(folder, Path(staging, "forecaster"))
        (data / "site.yaml").write_text(dump(document), "utf-8")
        loader, source = Path(staging, "morrow_model.py"), Path(staging, "morrow.zip")
        loader.write_text(_LOADER, "utf-8")
        source.write_bytes(_source_archive())
        mlflow.pyfunc.save_model(
            str(target),
            loader_module=loader.stem,
            data_path=str(data),
            code_paths=[str(loader), str(source)],
            pip_requirements=_requirements(model),
            **(_interface(model) if model else {}),
        )
