"""The MkDocs hook that turns TeX into MathML, which browsers draw with no script and no download."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
# Where the converter's MathML is spaced otherwise than TeX would: a prime, \sim, a slash, and a function's name.
REPAIRS = {
    r"<msup>(<mi>[^<]+</mi>)<mi>&#x02032;</mi></msup>": r"<mrow>\1<mi>&#x02032;</mi></mrow>",
    r"<mi>&#x0007E;</mi>": "<mo>&#x0223C;</mo>",
    r"<mo>&#x0002F;</mo>": "<mi>/</mi>",
    r"<m[io](?: [^>]*)?>(exp|log|max|min|Pr)</m[io]>": r'<mo lspace="0.15em" rspace="0">\1</mo>',
}
log = logging.getLogger("mkdocs.hooks.maths")


def mathml(tex: str, block: bool) -> str:
    formula = convert(tex, display="block" if block else "inline")
    for pattern, repair in REPAIRS.items():
        formula = re.sub(pattern, repair, formula)
    return formula


def on_page_content(content: str, page: Page, **_: Any) -> str:
    def drawn(found: re.Match[str]) -> str:
        tag, formula = found[1], mathml(html.unescape(found[2]), found[1] == "div")
        if unknown := re.findall(r"\\[a-zA-Z]+", formula):
            log.warning("%s uses TeX that cannot be drawn: %s", page.file.src_uri, ", ".join(unknown))
        return f'<{tag} class="maths">{formula}</{tag}>'

    return FORMULA.sub(drawn, content)
