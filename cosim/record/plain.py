"""The one place where typed records, events and results become JSON's own types."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from msgspec import Struct

OPTIONAL = {"optional": True}
"""As a field's metadata: leave it out where it is None."""


def plain(value: Any) -> Any:
    """Dicts, lists, numbers and text. A field whose name starts with an underscore is left out."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, Struct):
        return {name: plain(getattr(value, name)) for name in value.__struct_fields__}
    if not is_dataclass(value):
        raise TypeError(f"a {type(value).__name__} has no form in JSON")
    public = [field for field in fields(value) if not field.name.startswith("_")]
    wanted = [field.name for field in public if getattr(value, field.name) is not None or field.metadata != OPTIONAL]
    return {name: plain(getattr(value, name)) for name in wanted}


class Result:
    """What the typed results share."""

    def to_dict(self) -> dict[str, Any]:
        """As JSON has it, in a file or from `--json`."""
        as_dict: dict[str, Any] = plain(self)
        return as_dict
