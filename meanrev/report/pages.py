"""The reports' templates. Each page is one file that needs no network."""

import base64
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from meanrev.report import phrases

if TYPE_CHECKING:
    import jinja2

_MOST_ROWS = 500


def render_page(
    template: str, kind: str, simulated: bool, figures: Mapping[str, bytes], **values: Any
) -> str:
    page = _environment().get_template(f"{template}.html.j2")
    encoded = {name: base64.b64encode(png).decode() for name, png in figures.items()}
    shared = {"phrases": phrases, "most_rows": _MOST_ROWS, "figures": encoded}
    return page.render(kind=kind, simulated=simulated, **shared, **values)


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    templates = files("meanrev.report") / "templates"
    return jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (templates / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
