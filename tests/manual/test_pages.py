import re

import pytest

from tests.manual.pages import DOCS, PAGES, steps


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if any(steps(page))])
def test_its_commands_run(follow, name):
    follow(name)


def test_a_plan_with_no_prices_shows_none_of_the_solvers_noise(follow):
    report = (follow("tutorials/hydrogen-island.md") / "schedule.html").read_text("utf-8")
    assert [text for text in ("State of charge", "ends below", "marginal, ") if text in report] == [
        "State of charge"
    ]


def test_links_lead_to_files_that_exist():
    pages = {DOCS / name: page for name, page in PAGES.items()}
    pages[DOCS.parent / "README.md"] = (DOCS.parent / "README.md").read_text("utf-8")
    broken = [
        (path.name, target)
        for path, page in pages.items()
        for target in re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page)
        if not (path.parent / target).exists()
    ]
    assert broken == []
