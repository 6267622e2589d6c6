"""An HTML page that needs no other file. All text passes through `tag`, which escapes it."""

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence

from trek.plot.overview import Panel
from trek.plot.overview import page as figure

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 68rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
img { max-width: 100% } p { max-width: 50rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: 1rem 0; display: block;
        overflow-x: auto }
td { overflow-wrap: break-word }
th, td { text-align: left; vertical-align: top; padding: 0.15rem 1.5rem 0.15rem 0 } th { white-space: nowrap }
ul { background: #fff4e5; border-left: 4px solid #d55e00; padding: 0.6rem 2rem }
blockquote { background: #f3f5f7; margin: 0; padding: 0.8rem 1rem; max-width: 50rem }
"""


class Markup(str):
    """Text that is HTML already."""


def tag(name: str, *content: object) -> Markup:
    inner = "".join(each if isinstance(each, Markup) else html.escape(str(each)) for each in content)
    return Markup(f"<{name}>{inner}</{name}>\n")


def table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> Markup:
    """Make a table. If it has no header, the first cell of each row is that row's heading."""
    lines = [tag("tr", *(tag("th", name) for name in header))] * bool(header)
    for first, *others in rows:
        lines.append(tag("tr", tag("td" if header else "th", first), *(tag("td", cell) for cell in others)))
    return tag("table", *lines)


def picture(panels: Sequence[Panel], about: str) -> Markup:
    file = io.BytesIO()
    across = 2 if len(panels) in (1, 2, 4) else 3
    figure(panels, across).savefig(file, format="png", dpi=90, pil_kwargs={"compress_level": 3})
    return Markup(
        f'<img alt="{html.escape(about)}" src="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}">'
    )


def page(title: str, sections: Mapping[str, Sequence[Markup]]) -> str:
    """The whole page, without the sections that are empty."""
    body = [part for heading, parts in sections.items() if parts for part in (tag("h2", heading), *parts)]
    settings = Markup(
        '<meta charset="utf-8">\n<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
    )
    head = tag("head", settings, tag("title", title), tag("style", Markup(STYLE)))
    return f'<!DOCTYPE html>\n<html lang="en">\n{head}{tag("body", tag("h1", title), *body)}</html>\n'
