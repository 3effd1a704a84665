"""A one-file HTML page with no script and no link. Every text that goes in is escaped, here and nowhere else."""

import base64
import io
import os
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from jaxcausal.data.files.write import replacing
from jaxcausal.results.labels import format_number

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
p { white-space: pre-wrap; max-width: 60rem } .alert { color: #b00020; font-weight: bold }
img { max-width: 100%; margin-top: 0.8rem }
div { overflow-x: auto } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.15rem 0.7rem; text-align: right; border-bottom: 1px solid #ddd } th { white-space: nowrap }
tbody th { text-align: left; font-weight: normal }
"""


class Page:
    """Add sections, paragraphs, tables and figures in order, then call `render`."""

    def __init__(self, title: str) -> None:
        self.title = escape(title)
        self.parts: list[str] = []

    def section(self, title: str) -> None:
        self.parts.append(f"<h2>{escape(title)}</h2>")

    def paragraph(self, text: str, alert: bool = False) -> None:
        opening = '<p class="alert">' if alert else "<p>"
        self.parts.append(f"{opening}{escape(text)}</p>")

    def table(self, frame: pd.DataFrame, index: bool = True) -> None:
        self.parts.append(f"<div>{frame.to_html(float_format=format_number, index=index, border=0, na_rep='')}</div>")

    def figure(self, axes: Any, description: str) -> None:
        """Embed the figure that holds these axes, and close it."""
        figure, image = np.ravel(axes)[0].figure, io.BytesIO()
        try:
            figure.savefig(image, format="png", dpi=110)
        finally:
            plt.close(figure)
        source = base64.b64encode(image.getvalue()).decode()
        self.parts.append(f'<img alt="{escape(description)}" src="data:image/png;base64,{source}">')

    def render(self, path: str | os.PathLike[str] | None = None) -> str:
        """The page, which is also written to `path` if one is given."""
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        head += f"<title>{self.title}</title><style>{_STYLE}</style>"
        body = "\n".join([f"<h1>{self.title}</h1>", *self.parts])
        page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head>\n<body>\n{body}\n</body></html>\n'
        if path is not None:
            with replacing(path) as stream:
                stream.write(page.encode())
        return page
