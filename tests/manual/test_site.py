"""The site's hooks and its reference. `make docs` builds the site itself, and fails on any warning."""

import re
import runpy
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
import yaml

import forecasting
import pipelines
import scheduling
from tests.manual.pages import DOCS, PAGES

HOOKS = runpy.run_path(str(DOCS.parent / "scripts/manual_hooks.py"))
PAGE = SimpleNamespace(file=SimpleNamespace(src_uri="page.md"))


def test_a_formula_becomes_mathml(caplog):
    marked = r'<span class="arithmatex">x</span> or <div class="arithmatex">\frac{a}{b} &lt; 1</div>'
    drawn = HOOKS["on_page_content"](marked, PAGE)
    assert re.findall(r'<math [^>]*display="(\w+)"', drawn) == ["inline", "block"]
    assert "<mfrac>" in drawn and "<mi>l</mi>" not in drawn and caplog.messages == []


@pytest.mark.parametrize(
    ("hook", "text", "named"),
    [
        ("on_page_content", r'<span class="arithmatex">\fraction{a}{b}</span>', r"command \fraction"),
        ("on_post_page", '<a href="//a.invalid"></a><script src="//b.invalid/c.js">', "//b.invalid/c.js"),
    ],
)
def test_an_unknown_command_or_another_host_is_a_warning(hook, text, named, caplog):
    HOOKS[hook](text, PAGE)
    assert [named in message for message in caplog.messages] == [True]


def test_the_reference_has_every_public_name():
    packages = (forecasting, pipelines, scheduling)
    public = {f"{package.__name__}.{name}" for package in packages for name in package.__all__}
    assert set(re.findall(r"(?m)^::: (\S+)", PAGES["api.md"])) == public


def test_the_search_works_when_the_manual_is_opened_as_a_file(browser, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    settings = yaml.safe_load((DOCS.parent / "mkdocs.yml").read_text("utf-8"))
    settings |= {"nav": None, "hooks": [], "extra_css": [], "site_dir": "built"}
    settings["plugins"] = [name for name in settings["plugins"] if isinstance(name, str)]
    (tmp_path / "mkdocs.yml").write_text(yaml.safe_dump(settings))
    (tmp_path / "docs/deep").mkdir(parents=True)
    shutil.copy(DOCS / "iframe-worker.js", tmp_path / "docs")
    (tmp_path / "docs/index.md").write_text("# Tariffs\n\nA ratchet holds the demand up.")
    (tmp_path / "docs/deep/other.md").write_text("# Other")
    subprocess.run(
        [sys.executable, "-m", "mkdocs", "build", "-q"], cwd=tmp_path, check=True, capture_output=True
    )
    browser.get(f"{(tmp_path / 'built/deep/other.html').as_uri()}?q=ratchet")
    link = WebDriverWait(browser, 30).until(
        lambda page: page.find_element("css selector", ".md-search-result__link")
    )
    assert link.get_attribute("href").startswith((tmp_path / "built/index.html").as_uri())
