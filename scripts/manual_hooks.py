"""MkDocs hooks that keep the manual free of other hosts: formulas become MathML as the site is built."""

import html
import logging
import re

from latex2mathml.converter import convert

# A strict build fails on any warning of a logger under this name.
log = logging.getLogger("mkdocs.hooks.manual")

_FORMULA = re.compile(r'(?s)<(span|div) class="arithmatex">(.*?)</\1>')
_LOADED = re.compile(r'<(?:script|link|img|iframe|source)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)"')


def on_page_content(content: str, page, **_) -> str:
    """Replaces each formula that Arithmatex has marked with MathML, which a browser draws by itself."""

    def mathml(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2]).strip()
        drawn = convert(latex, display="block" if tag == "div" else "inline")
        # The converter passes on a command that it does not know as text.
        for command in re.findall(r">(\\[a-zA-Z]+)<", drawn):
            log.warning("%s: the formula %s uses the unknown command %s", page.file.src_uri, latex, command)
        return f'<{tag} class="formula">{drawn}</{tag}>'

    return _FORMULA.sub(mathml, content)


def on_post_page(output: str, page, **_) -> None:
    """Warns of a script, style sheet or image that would come from another host."""
    for address in _LOADED.findall(output):
        log.warning("%s loads %s from another host", page.file.src_uri, address)
