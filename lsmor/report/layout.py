"""The frame that every page has: a heading, cards, figures, tables and details."""

from collections.abc import Iterable
from importlib.resources import files
from string import Template

import lsmor
from lsmor.report.figures import text


def filled(footer: str = "", **parts: str) -> str:
    """The page, with these pieces of HTML in the places that ``page.html`` names."""
    template = Template(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.substitute(parts, footer=footer, version=text(lsmor.__version__))


def card(label: str, value: str | float, detail: str = "", bad: bool = False) -> str:
    shown = value if isinstance(value, str) else f"{value:.2e}".replace("inf", "infinite")
    return (
        f'<div class="card{" bad" * bad}"><span>{text(label)}</span><b>{text(shown)}</b>'
        f"<span>{text(detail)}</span></div>"
    )


def detail_rows(rows: Iterable[tuple[str, str]]) -> str:
    return "".join(f"<tr><th>{text(k)}</th><td>{text(v)}</td></tr>" for k, v in rows)
