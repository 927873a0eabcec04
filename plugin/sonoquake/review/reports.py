"""The parts of a report page that needs no network. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f24; max-width: 66rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
td, th { border-bottom: 1px solid #d8dde3; padding: .25rem .8rem; text-align: right }
tr > :first-child { text-align: left }
pre { background: #f3f5f7; padding: 1rem; overflow-x: auto; user-select: all }
img { max-width: 100% }
"""


def page(title: str, parts: Iterable[str]) -> str:
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width">{tag("title", title)}'
    return "\n".join(
        [f'<!doctype html><html lang="en">{head}<style>{_STYLE}</style>', tag("h1", title), *parts, "</html>"]
    )


def tag(name: str, text: str) -> str:
    return f"<{name}>{escape(text)}</{name}>"


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(tag("th", head) for head in heads), *("".join(tag("td", cell) for cell in row) for row in rows)]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def image(figure: Figure, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png(figure)).decode()}">'
