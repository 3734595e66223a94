"""Installs Morrow as a stranger would, from a wheel and from a git URL, and runs it outside the checkout.

python scripts/check_install.py [--constraints FILE]

The git URL gives the last commit; the wheel holds the working tree.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from install import torch_source

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("forecasting", "scheduling", "pipelines")
WHERE_FROM = f"""
import importlib, pathlib, sys
for name in {PACKAGES}:
    package = importlib.import_module(name)
    folder = pathlib.Path(package.__file__).parent
    assert folder.is_relative_to(sys.prefix), f"{{name}} comes from {{folder}}"
    assert (folder / "py.typed").exists(), f"{{name}} lacks py.typed"
    for public in package.__all__:
        getattr(package, public)
"""


def run(*words: object, cwd: Path) -> str:
    """Runs a command with none of the developer's settings, and stops the check if it fails."""
    own = ("PYTHONPATH", "MORROW_", "MLFLOW_")
    environment = {key: value for key, value in os.environ.items() if not key.startswith(own)}
    command = [str(word) for word in words]
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def check(source: str, folder: Path, constraints: Path) -> None:
    """Installs `source` in a new environment, and runs its first commands."""
    folder.mkdir()
    run(sys.executable, "-m", "venv", "environment", cwd=folder)
    programs = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    python, morrow = programs / "python", programs / "morrow"
    install = (python, "-m", "pip", "install", "--no-compile", "-c", constraints)
    flags, _ = torch_source("cpu", sys.platform, run(python, "-m", "pip", "config", "list", cwd=folder))
    run(*install, "--no-deps", *flags, "torch", cwd=folder)
    run(*install, source, cwd=folder)
    run(python, "-c", WHERE_FROM, cwd=folder)
    summary = json.loads(run(morrow, "demo", "--json", cwd=folder))
    if not summary["verified"] or "Plotly.newPlot" not in (folder / "out/report.html").read_text("utf-8"):
        sys.exit("morrow demo gave no checked plan with a report.")
    run(morrow, "compare", "out/island/site.yaml", "--out", "compared", cwd=folder)
    run(morrow, "init", "site", "--example", "building", cwd=folder)
    run(morrow, "schedule", "site/site.yaml", "--start", "2025-01-06", "--no-track", cwd=folder)
    print(f"{run(morrow, '--version', cwd=folder).strip()} works from {source}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--constraints", type=Path, default=ROOT / "constraints.txt", metavar="FILE")
    constraints = parser.parse_args().constraints.resolve()
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT, cwd=folder)
        [wheel] = folder.glob("*.whl")
        check(str(wheel), folder / "wheel", constraints)
        check(f"git+{ROOT.as_uri()}", folder / "git", constraints)


if __name__ == "__main__":
    main()
