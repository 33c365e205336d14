"""Rewrite the key tables of docs/scenario.md, and docs/api.md, from the code: `python docs/reference.py`."""

import ast
import inspect
import json
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

import api_reference
from cosim.scenario.keys import table_of
from cosim.scenario.schema import Scenario

PAGE = Path(__file__).with_name("scenario.md")
MARK = "<!-- The rest of this page is written by docs/reference.py. -->\n"
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _allowed(field: FieldInfo) -> str:
    if get_origin(field.annotation) is Literal:
        return ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    return ", ".join(
        f"{sign} {getattr(rule, key):g}"
        for key, sign in _BOUNDS.items()
        for rule in field.metadata
        if hasattr(rule, key)
    )


def _default(field: FieldInfo) -> str:
    if field.is_required() or field.default is None:
        return "required" if field.is_required() else ""
    return (
        f"`{field.default:%Y-%m-%dT%H:%M:%SZ}`"
        if isinstance(field.default, datetime)
        else f"`{json.dumps(field.default)}`"
    )


def _docstrings(table: type[BaseModel]) -> dict[str, str]:
    """Of its keys. pydantic could read these, but would do so in every process."""
    found = {}
    for kind in reversed(table.__mro__[: table.__mro__.index(BaseModel)]):
        (definition,) = ast.parse(inspect.getsource(kind)).body
        assert isinstance(definition, ast.ClassDef)
        for statements in pairwise(definition.body):
            match statements:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    found[name] = inspect.cleandoc(text)
    return found


def _section(title: str, table: type[BaseModel], prefix: str = "") -> Iterator[str]:
    yield f"\n### {title}\n\n| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n"
    for name, field in table.model_fields.items():
        if meaning := _docstrings(table).get(name, "").replace("|", "\\|"):
            yield f"| `{name}` | {_default(field)} | {_allowed(field)} | {meaning} |\n"
    for name, field in table.model_fields.items():
        if inner := table_of(field.annotation):
            heading = f"[[{name}]]" if get_origin(field.annotation) is list else f"[{prefix}{name}]"
            yield from _section(f"`{heading}`", inner, f"{name}.")


def pages() -> dict[Path, str]:
    """What each should hold. Its text above the mark is kept."""
    written = {PAGE: _section("Top level", Scenario), api_reference.PAGE: api_reference.entries()}
    return {
        page: page.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "".join(parts)
        for page, parts in written.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
