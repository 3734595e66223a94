"""The container sees only the mounted folder, so the manual's recipe must put every file in it."""

import re
import subprocess

import pandas as pd
import yaml

from tests.manual.pages import DOCS


def test_the_mounted_folder_is_enough(morrow, tmp_path, tmp_path_factory):
    times = pd.date_range("2025-01-01", periods=96, freq="h", tz="UTC", name="time")
    pd.Series([1, 2, 4] * 32, times, name="Consumption [kW]").to_csv("meter.csv")
    recipe = re.search(r"In a container.*?```text\n(.*?)\necho", (DOCS / "install.md").read_text(), re.S)[1]
    for line in recipe.splitlines():
        if line.startswith("morrow "):
            assert morrow(*line.split()[1:]).code == 0
        else:
            subprocess.run(line, shell=True, check=True)
    volume = yaml.safe_load((DOCS.parent / "compose.yaml").read_text())["services"]["morrow"]["volumes"][0]
    mounted = (tmp_path / volume.partition(":")[0]).rename(tmp_path_factory.mktemp("container") / "site")
    (tmp_path / "meter.csv").unlink()
    assert morrow("check", mounted / "site.yaml").code == 0
