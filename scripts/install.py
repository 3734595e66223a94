"""Creates .venv and installs Morrow in it, at the versions in constraints.txt.

python3 scripts/install.py [--torch cpu|gpu] [EXTRA ...]

It keeps to the syntax of Python 3.6, so that a Python that is too old can say so.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PIP = [str(PYTHON), "-m", "pip", "--disable-pip-version-check"]
INSTALL = [*PIP, "install", "--quiet", "-c", str(ROOT / "constraints.txt")]
OLDEST = (3, 11)
CPU_INDEX = "https://download.pytorch.org/whl/cpu"
OWN_SOURCE = re.compile(
    r"(?m)^(global|install|:env:)\.(index-url|extra-index-url|find-links|no-index)='(.+)'$"
)
# pip keeps one core busy, so these are installed beside PyTorch. None of them may depend on it.
BESIDE_TORCH = ["mlflow", "pvlib"]


def output(*command):
    """What a command prints, or None if it fails or is not there."""
    try:
        return subprocess.check_output(command, stderr=subprocess.DEVNULL).decode(errors="replace")
    except (OSError, subprocess.CalledProcessError):
        return None


def too_old(version):
    """What to tell the user of a Python, or None if it will do."""
    if version >= OLDEST:
        return None
    newer = [name for name in ("python3." + str(minor) for minor in range(11, 20)) if shutil.which(name)]
    return "Morrow needs Python 3.11 or later, and {} is {}.{}. {} make again with PYTHON={}".format(
        sys.executable, *version[:2], "Run" if newer else "Install one, and run", [*newer, "python3.11"][0]
    )


def make_environment():
    """Keeps a .venv that works, replaces one that does not, and leaves none behind if that fails."""
    if output(str(PYTHON), "-c", f"import pip, sys; sys.exit(sys.version_info < {OLDEST})") is not None:
        return
    if too_old(sys.version_info):
        sys.exit(too_old(sys.version_info))
    if VENV.exists():
        print("Replacing .venv, whose Python is too old or does not run.", flush=True)
    if subprocess.call([sys.executable, "-m", "venv", "--clear", str(VENV)]):
        shutil.rmtree(VENV, ignore_errors=True)
        sys.exit("Python could not create .venv. On Debian and Ubuntu, install the package python3-venv.")
    # The pip that comes with Python 3.11 takes twice as long to install the rest.
    subprocess.call([*INSTALL, "--no-compile", "--upgrade", "pip"])


def torch_source(build, platform, pip_settings):
    """The flags with which pip fetches PyTorch, and a line that says which build that gives.

    On Linux, PyPI has only the CUDA build. A pip that has been given its own source is sent nowhere else.
    """
    sources = [found[2].rstrip("/") for found in OWN_SOURCE.findall(pip_settings)]
    if not platform.startswith("linux"):
        return [], "Installing PyTorch's usual build for this system."
    if build == "gpu":
        return [], "Installing PyTorch from pip's index. With CUDA it is about 3 GB."
    if set(sources) - {"https://pypi.org/simple"}:
        return [], (
            "Installing PyTorch from the index that pip is set up with. "
            "If that has no CPU build, this brings about 3 GB of CUDA."
        )
    return ["--index-url", CPU_INDEX], (
        "Installing PyTorch's CPU build. For a GPU, remove .venv and run make with TORCH=gpu."
    )


def main():
    parser = argparse.ArgumentParser(description="Creates .venv and installs Morrow in it.")
    parser.add_argument("extras", nargs="*", metavar="EXTRA", help="such as dev or cluster")
    parser.add_argument("--torch", choices=["cpu", "gpu"], default="cpu", help="which build of PyTorch")
    arguments = parser.parse_args()
    make_environment()
    # The tests import few of the installed modules, and Python compiles those on first use.
    install = [*INSTALL, "--no-compile"] if "dev" in arguments.extras else INSTALL
    if output(str(PYTHON), "-c", "from importlib.metadata import version; version('torch')") is None:
        flags, news = torch_source(arguments.torch, sys.platform, output(*PIP, "config", "list") or "")
        print(news, flush=True)
        with subprocess.Popen([*install, "--no-deps", *flags, "torch"]) as torch:
            subprocess.call([*install, "--no-warn-conflicts", *BESIDE_TORCH])
        if torch.returncode:
            remedy = "Check the connection, or take the CUDA build from PyPI with TORCH=gpu."
            sys.exit("PyTorch could not be installed. " + (remedy if flags else "pip says why above."))
    project = str(ROOT) + ("[{}]".format(",".join(arguments.extras)) if arguments.extras else "")
    sys.exit(subprocess.call([*install, "-e", project]))


if __name__ == "__main__":
    main()
