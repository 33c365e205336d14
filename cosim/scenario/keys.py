"""Dotted keys into a scenario: what each holds, how to override one, and how to word its problems."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, ValidationError

from cosim.native import native
from cosim.scenario.schema import Scenario
from cosim_plant.errors import InputError, nearest

Raw = dict[str, Any]

_NUMBER_AS_NAME = re.compile(
    r"""((?:^|[{,])[ \t]*(?:bus[12]?|name|close|open|target)[ \t]*=[ \t]*)(\d[\d_]*)(?=[ \t]*(?:[,}#]|$))""", re.M
)
_BUS_LIST = re.compile(r"(\bbuses[ \t]*=[ \t]*)(\[[^\]]*\])")
_NUMBER_IN_LIST = re.compile(r"([\[,]\s*)(\d[\d_]*)(?=\s*[,\]])")


def parse_toml(text: str) -> Raw:
    """TOML, except that a name typed as a number stays as typed: `5_11` is not 511."""
    text = _NUMBER_AS_NAME.sub(r'\1"\2"', text)
    text = _BUS_LIST.sub(lambda match: match[1] + _NUMBER_IN_LIST.sub(r'\1"\2"', match[2]), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def leaves(annotation: Any) -> Iterator[Any]:
    """Every type within an annotation, containers included."""
    origin = get_origin(annotation)
    yield origin or annotation
    for argument in get_args(annotation):
        yield from [type(argument)] if origin is Literal else leaves(argument)


def table_of(annotation: Any) -> type[BaseModel] | None:
    return next((leaf for leaf in leaves(annotation) if isinstance(leaf, type) and issubclass(leaf, BaseModel)), None)


def override(raw: Raw, key: str, value: Any) -> None:
    """Set one key. Text is read as the key's type. With no index, a key applies to every entry of its list."""
    _set(raw, Scenario, key.strip().split("."), native(value))


def _set(raw: Any, table: type[BaseModel], path: Sequence[str], value: Any) -> None:
    name, *rest = path
    if name not in table.model_fields:
        raise InputError(f"unknown key '{name[:60]}'{nearest(name, table.model_fields)}")
    if not isinstance(raw, dict):
        raise InputError(f"the file has no table to hold '{name}'")
    annotation = table.model_fields[name].annotation
    inner = table_of(annotation)
    if not rest:
        raw[name] = _read(name, annotation, value) if isinstance(value, str) else value
    elif inner is None:
        raise InputError(f"'{name}' is a single value, with no keys below it")
    elif get_origin(annotation) is not list:
        _set(raw.setdefault(name, {}), inner, rest, value)
    elif not isinstance(entries := raw.setdefault(name, []), list):
        raise InputError(f"the file's '{name}' must be a list of tables")
    elif re.fullmatch("[0-9]{1,9}", rest[0]):
        index, *rest = rest
        if int(index) > len(entries):
            raise InputError(f"the scenario has {len(entries)} [[{name}]], counted from 0")
        entries += [{}] * (int(index) == len(entries))
        if rest:
            _set(entries[int(index)], inner, rest, value)
        else:
            entries[int(index)] = _read(name, inner, value) if isinstance(value, str) else value
    elif not entries:
        raise InputError(f"the scenario has no [[{name}]]")
    else:
        for entry in entries:
            _set(entry, inner, rest, value)


def _read(name: str, annotation: Any, text: str) -> Any:
    text, kinds = text.strip(), set(leaves(annotation))
    if table_of(annotation) or (list in kinds and (text.startswith("[") or get_origin(annotation) is list)):
        parsed = parse_toml(f"{name} = {text}")
        if len(parsed) > 1:
            raise InputError("a value must be on one line")
        return parsed[name]
    if bool in kinds and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if str in kinds or datetime in kinds:
        return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'" else text
    if bool in kinds:
        return text
    try:
        return float(text) if float in kinds else int(text)
    except ValueError:
        return text  # validation will say what was expected


def describe(error: ValidationError) -> Iterator[str]:
    """Each problem, with its key and the nearest valid name."""
    for problem in error.errors():
        table: type[BaseModel] | None = Scenario
        holder, annotation, path = Scenario.model_fields, None, []
        for part in problem["loc"]:
            if isinstance(part, str):
                if table is None:
                    break  # the rest names a branch of a union
                holder = table.model_fields
                annotation = holder[part].annotation if part in holder else None
                table = table_of(annotation)
            path.append(str(part)[:60])
        key, given = ".".join(path), repr(problem["input"])[:60]
        match problem["type"]:
            case "extra_forbidden":
                yield f"{key}: unknown key{nearest(path[-1], holder)}"
            case "missing":
                yield f"{key}: is required"
            case "value_error":
                yield f"{key}: {problem['ctx']['error']}"
            case "literal_error" if key == "format":
                yield f"format: this version reads format 1, not {given}"
            case "literal_error":
                choices = re.findall("'([^']+)'", problem["ctx"]["expected"])
                hint = nearest(str(problem["input"]), choices)
                yield f"{key}: must be {problem['ctx']['expected']}, not {given}{hint}"
            case "model_type":
                yield f"{key}: must be a table, not {given}"
            case "list_type" if table:
                yield f"{key}: must be a list of tables, written [[{key}]]"
            case _:
                yield f"{key}: {problem['msg'].replace('Input should', 'must')}, not {given}"
