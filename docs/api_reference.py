"""The entries of docs/api.md, from the signatures, docstrings and comments of all that `cosim` exports."""

import ast
import inspect
import re
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import cosim

PAGE = Path(__file__).with_name("api.md")
_OURS = ("cosim", "cosim_agents")  # the plant's types are internal, even where a result holds one
_WIDTH = 100


class Field(NamedTuple):
    name: str
    annotation: str
    meaning: str


def exported() -> list[Any]:
    return [getattr(cosim, name) for name in dir(cosim)]


def held_types() -> list[type]:
    """The classes that are not exported, but that exported ones hold or return."""
    found = [each for each in exported() if inspect.isclass(each)]
    count = len(found)
    for kind in found:  # which grows as it is gone through
        annotations = [field.annotation for field in fields(kind)]
        annotations += [_returns(member) for member in methods(kind).values()]
        for name in re.findall(r"[\w.]+", " ".join(annotations)):
            held: Any = inspect.getmodule(kind)
            for part in name.split("."):
                held = getattr(held, part, None)
            if inspect.isclass(held) and held.__module__.partition(".")[0] in _OURS and held not in found:
                found.append(held)
    return sorted(found[count:], key=lambda kind: kind.__name__)


def fields(kind: type) -> Iterator[Field]:
    """A field's meaning is the docstring below it, or else the comment beside it."""
    lines = inspect.getsource(kind).splitlines()
    body = _definition(kind).body
    for statement, following in zip(body, [*body[1:], None], strict=True):
        match statement:
            case ast.AnnAssign(target=ast.Name(name)) if not name.startswith("_"):
                meaning = lines[statement.lineno - 1].partition("  # ")[2]
                match following:
                    case ast.Expr(ast.Constant(str(text))):
                        meaning = " ".join(text.split())
                yield Field(name, _as_written(statement.annotation), meaning)


def methods(kind: type) -> dict[str, Any]:
    """Its public methods and properties, with those that it inherits from our own classes."""
    return {
        name: member
        for base in reversed(kind.__mro__)
        if base.__module__.partition(".")[0] in _OURS
        for name, member in vars(base).items()
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property | cached_property))
    }


def docstring(thing: Any) -> str:
    """As written: a dataclass with none makes one up."""
    return ast.get_docstring(_definition(thing)) or ""


def _function(thing: Any) -> Callable[..., Any]:
    function: Callable[..., Any] = inspect.unwrap(getattr(thing, "fget", None) or getattr(thing, "func", thing))
    return function


def _definition(thing: Any) -> ast.ClassDef | ast.FunctionDef:
    source = inspect.getsource(thing if inspect.isclass(thing) else _function(thing))
    # A method is indented, and its docstring's lines need not be.
    statement = ast.parse(f"if True:\n{source}" if source[0] == " " else source).body[0]
    definition = statement.body[0] if isinstance(statement, ast.If) else statement
    assert isinstance(definition, ast.ClassDef | ast.FunctionDef)
    return definition


def _as_written(annotation: ast.expr | None) -> str:
    if isinstance(annotation, ast.Constant) and isinstance(annotation.value, str):
        return annotation.value
    return ast.unparse(annotation).replace("'", '"') if annotation else ""


def _returns(thing: Any) -> str:
    definition = _definition(thing)
    assert isinstance(definition, ast.FunctionDef)
    return _as_written(definition.returns)


def _parameters(thing: Any) -> list[str]:
    """Types keep their aliases, and defaults are values and not the names of constants."""
    definition = _definition(thing)
    assert isinstance(definition, ast.FunctionDef)
    defaults = inspect.signature(_function(thing)).parameters

    def shown(argument: ast.arg) -> str:
        default = defaults[argument.arg].default
        value = "" if default is inspect.Parameter.empty else f" = {default!r}".replace("'", '"')
        return f"{argument.arg}: {_as_written(argument.annotation)}{value}"

    positional = [shown(each) for each in definition.args.args if each.arg != "self"]
    keywords = [shown(each) for each in definition.args.kwonlyargs]
    return [*positional, "*", *keywords] if keywords else positional


def _prose(thing: Any) -> str:
    """A page of the manual that a docstring names becomes a link."""
    return re.sub(r"docs/([\w-]+\.md)(#[\w-]+)?", r"[\1](\1\2)", docstring(thing))


def _function_entry(function: Callable[..., Any]) -> str:
    parameters = _parameters(function)
    start, end = f"cosim.{function.__name__}(", f") -> {_returns(function)}"
    signature = start + ", ".join(parameters) + end
    if len(signature) > _WIDTH:
        signature = start + "".join(f"\n    {each}," for each in parameters) + "\n" + end
    return f"\n### `{function.__name__}`\n\n```pyi\n{signature}\n```\n\n{_prose(function)}\n"


def _class_entry(kind: type) -> str:
    entry = f"\n### `{kind.__name__}`\n\n{_prose(kind)}\n"
    if declared := [(f"{field.name}: {field.annotation}", field.meaning) for field in fields(kind)]:
        width = max((len(declaration) for declaration, meaning in declared if meaning), default=0)
        lines = (f"{declaration:{width}}  # {meaning}" if meaning else declaration for declaration, meaning in declared)
        entry += "\n```pyi\n" + "\n".join(lines) + "\n```\n"
    members = []
    for name, member in methods(kind).items():
        call = f"({', '.join(_parameters(member))}) ->" if inspect.isfunction(member) else ":"
        members.append(f"- `{name}{call} {_returns(member)}`. {' '.join(_prose(member).split())}\n")
    return entry + "\n" * bool(members) + "".join(members)


def entries() -> Iterator[str]:
    yield "\n## Functions\n"
    yield from (_function_entry(each) for each in exported() if not inspect.isclass(each))
    yield "\n## Classes\n"
    yield from (_class_entry(each) for each in exported() if inspect.isclass(each))
    yield "\n## Parts of results\n\nThese are reached through the classes above, and are not imported by name.\n"
    yield from map(_class_entry, held_types())
