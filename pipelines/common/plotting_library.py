"""Plotly's script, which a report carries inside it, or shares with the other reports of an MLflow store."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

FILE_NAME = "plotly.min.js"
# The places are tried in turn: beside the report, in the store's folders, and on the MLflow server that shows
# the report. MLflow shows it at a blob: address, which begins with the server's own.
_LOADER = """<script src="{file}"></script>
<script>window.Plotly || document.write('<script src="../../{run}/artifacts/{file}"><\\/script>')</script>
<script>window.Plotly || location.protocol != "blob:" || document.write('<script src="' +
new URL(location.pathname).origin + '/get-artifact?path={file}&run_uuid={run}"><\\/script>')</script>
<script>window.Plotly || document.querySelectorAll(".plot").forEach(plot => plot.textContent =
"To see this plot, save {file} from the MLflow run {run} beside this report.")</script>"""


@cache
def plotly_script() -> str:
    """Read as a file, since importing Plotly would add to every command's start-up."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / FILE_NAME).read_text("utf-8")


def embedded() -> str:
    """The element that puts the whole library in a page."""
    return f"<script>{plotly_script()}</script>"


def linked(report: str, run_id: str) -> str:
    """The same report, loading the library from the artifacts of an MLflow run."""
    return report.replace(embedded(), _LOADER.format(file=FILE_NAME, run=run_id))
