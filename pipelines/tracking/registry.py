"""Packages a trained model for MLflow, and keeps the registry's alias on the one in use."""

import copy
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipelines.site import Site

ALIAS = "in-use"
ARTIFACT = "model"


def package(model_folder: Path, site: "Site", artifacts: Path) -> None:
    """Adds the model to a run's artifacts, as a pyfunc that names its loader and holds no pickle."""
    import mlflow.pyfunc

    from pipelines.site.yaml_text import dump

    with tempfile.TemporaryDirectory() as staging:
        data = shutil.copytree(model_folder, Path(staging, "forecaster"))
        document = copy.deepcopy(site.document)
        for keys in (document.get("assets") or {}).values():
            keys.pop("urdb", None)  # a forecast needs no tariff, and its file stays behind
        (data / "site.yaml").write_text(dump(document), "utf-8")
        mlflow.pyfunc.save_model(
            str(artifacts / ARTIFACT),
            loader_module="pipelines.tracking.pyfunc",
            data_path=str(data),
            pip_requirements=[f"morrow-microgrid=={version('morrow-microgrid')}"],
        )


def register(client: Any, name: str, run_id: str, in_use: bool) -> None:
    """Makes a run's model the next version of the site's registered model."""
    from mlflow.exceptions import MlflowException

    try:
        client.create_registered_model(name)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise
    source = f"{client.get_run(run_id).info.artifact_uri}/{ARTIFACT}"
    number = client.create_model_version(name, source, run_id).version
    if in_use:
        client.set_registered_model_alias(name, ALIAS, number)
