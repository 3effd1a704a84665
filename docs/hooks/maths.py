"""The MkDocs hook that turns TeX into MathML, which browsers draw with no script and no download."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
log = logging.getLogger("mkdocs.hooks.maths")


def mathml(tex: str, block: bool) -> str:
    return convert(tex, display="block" if block else "inline")


def on_page_content(content: str, page: Page, **_: Any) -> str:
    def drawn(found: re.Match[str]) -> str:
        tag, formula = found[1], mathml(html.unescape(found[2]), found[1] == "div")
        if unknown := re.findall(r"\\[a-zA-Z]+", formula):
            log.warning("%s uses TeX that cannot be drawn: %s", page.file.src_uri, ", ".join(unknown))
        return f'<{tag} class="maths">{formula}</{tag}>'

    return FORMULA.sub(drawn, content)
