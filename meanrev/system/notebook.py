"""How a result shows itself in a notebook: a few sentences, and one short table."""

from collections.abc import Callable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 12
# Styles are inline and set no text colour, so they leak into no other cell and suit a dark theme.
_VERDICT = "font-weight:600;border-left:4px solid #0072b2;padding:.2em .7em"
_WARNING = "background:#e69f0026;border-left:4px solid #e69f00;padding:.2em .7em"
_SMALL = "font-size:.9em;opacity:.8"


def as_html(
    title: str,
    table: "pd.DataFrame",
    units: str,
    *,
    verdicts: Sequence[str] = (),
    warnings: Sequence[str] = (),
    caveats: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """Every text is escaped. Caveats and notes are folded away."""
    if len(table) > _MOST_ROWS:
        units += f" These are the first {_MOST_ROWS} of {len(table):,} rows."
    formats: Any = {name: _format_of(str(name)) for name in table.select_dtypes(float)}
    parts = [
        *(_paragraph(text, _VERDICT) for text in verdicts),
        *(_paragraph(f"Warning: {text}", _WARNING) for text in warnings),
        _folded("What this leaves out", caveats),
        _paragraph(title, ""),
        table.head(_MOST_ROWS).to_html(formatters=formats, na_rep="n/a", border=0),
        _paragraph(units, _SMALL),
        _folded("Notes", notes),
    ]
    # These classes keep MathJax from reading the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _format_of(column: str) -> Callable[[float], str]:
    """Sharpe ratios have the verdict's two decimals. Costs may be of any size."""
    if column.endswith(("break_even", "commission", "spread")):
        return "{:.3g}".format
    finer = column in ("deflated_sharpe", "total_return", "max_drawdown")
    return ("{:z,.3f}" if finer else "{:z,.2f}").format


def _paragraph(text: str, style: str) -> str:
    return f'<p style="max-width:52em;margin:.5em 0;{style}">{escape(text)}</p>'


def _folded(heading: str, texts: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    summary = f'<summary style="cursor:pointer">{heading} ({len(texts)})</summary>'
    return f'<details style="max-width:52em">{summary}<ul>{items}</ul></details>' if texts else ""
