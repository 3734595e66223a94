"""Plotly's JavaScript, which a report either embeds or loads from one shared copy in an MLflow store."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

FILE_NAME = "plotly.min.mjs"  # MLflow serves .js as plain text, which a browser does not run
# MLflow's pages show a report at a blob: address, which begins with the server's own. Otherwise the library
# is looked for in the store's folders, and then beside the report.
_LOADER = """<script>const load = place => document.write('<script src="' + place + '"><\\/script>');
load(location.protocol == "blob:"
  ? new URL(location.pathname).origin + "/get-artifact?path={file}&run_uuid={run}"
  : "../../{run}/artifacts/{file}")</script>
<script>window.Plotly || load("{file}")</script>
<script>window.Plotly || document.querySelectorAll(".plot").forEach(plot => plot.textContent =
"To see this plot, save {file} from the MLflow run {run} beside this report.")</script>"""


@cache
def plotly_script() -> str:
    """Return the library's text. It is read as a file, since importing Plotly is slow."""
    spec = find_spec("plotly")
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")


def embedded() -> str:
    """Return a script element that holds the whole library."""
    return f"<script>{plotly_script()}</script>"


def linked(report: str, run_id: str) -> str:
    """Return the report with its embedded library replaced by a link to an MLflow run's artifact."""
    return report.replace(embedded(), _LOADER.format(file=FILE_NAME, run=run_id))
