"""The manual's pages, and the steps that they tell a reader to take."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"
PAGES = {path.relative_to(DOCS).as_posix(): path.read_text("utf-8") for path in sorted(DOCS.rglob("*.md"))}
# The README gives it as `make demo`, which would also install.
PAGES["demo"] = "```sh\nmorrow demo\n```"
# A call of morrow that needs no shell.
_PLAIN_CALL = re.compile(r"(?m)^(morrow [^\n|<>$&;*`]*)$")


def steps(page):
    """Each step's kind and text. The kind is `python`, `shell`, `sweep`, or the name of a command."""
    for language, code in re.findall(r"(?ms)^```(sh|python)\n(.*?)^```$", page):
        if language == "python":
            yield language, code
            continue
        for place, text in enumerate(_PLAIN_CALL.split(code.replace("\\\n", ""))):
            if place % 2:
                yield "sweep" if "--sweep" in text else text.split()[1], text
            elif text.strip():
                yield "shell", text


def page_with(kind):
    """The first page that runs a command. A training's report is kept only with its run."""
    for name, page in PAGES.items():
        if kind in dict(steps(page)) and (kind != "train" or "morrow compare" in page):
            return name
    raise LookupError(f"no page of the manual runs {kind}")
