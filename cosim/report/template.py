"""Fills a page's template. Users' text stays text."""

from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cosim.record.folder import REPORT, write_whole
from cosim.text import printable


def write(folder: Path, template: str, **values: object) -> Path:
    environment = Environment(
        loader=PackageLoader("cosim.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        trim_blocks=True,
    )
    write_whole(folder / REPORT, environment.get_template(template).render(values))
    return folder / REPORT
