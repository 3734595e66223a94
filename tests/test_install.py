"""The choices that scripts/install.py makes before it installs anything."""

import sys

import pytest

from scripts import install

PLAIN = "global.cert='/etc/ssl/certs/all.crt'\n"


@pytest.mark.parametrize(
    ("build", "platform", "settings", "takes_cpu_index"),
    [
        ("cpu", "linux", PLAIN, True),
        ("cpu", "linux", "global.index-url='https://pypi.org/simple/'", True),
        ("gpu", "linux", PLAIN, False),
        ("cpu", "darwin", PLAIN, False),
        ("cpu", "linux", PLAIN + "global.index-url='https://mirror.example/simple'", False),
        ("cpu", "linux", PLAIN + "install.extra-index-url='https://mirror.example/simple'", False),
        ("cpu", "linux", PLAIN + ":env:.find-links='/wheels'", False),
    ],
)
def test_the_cpu_build_is_taken_unless_pip_has_its_own_source(build, platform, settings, takes_cpu_index):
    flags, news = install.torch_source(build, platform, settings)
    assert flags == (["--index-url", install.CPU_INDEX] if takes_cpu_index else [])
    assert ("3 GB" in news) == (platform == "linux" and not takes_cpu_index)


@pytest.fixture
def venv(tmp_path, monkeypatch):
    monkeypatch.setattr(install, "VENV", tmp_path / ".venv")
    monkeypatch.setattr(install, "PYTHON", tmp_path / ".venv/bin/python")
    return tmp_path / ".venv"


def test_a_python_that_is_too_old_is_named_and_leaves_nothing(venv, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(SystemExit, match=r"is 3\.9\. .* PYTHON=python3\.1"):
        patch.setattr(sys, "version_info", (3, 9, 2))
        install.make_environment()
    assert not venv.exists()


def test_an_environment_that_cannot_be_made_is_not_left_half_made(venv, monkeypatch):
    monkeypatch.setattr(install.subprocess, "call", lambda command: venv.mkdir() or 1)
    with pytest.raises(SystemExit, match="python3-venv"):
        install.make_environment()
    assert not venv.exists()
