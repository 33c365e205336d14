"""Turns a network into bytes and back, with no pickle: the bytes can name only the plant's own plain records."""

import dataclasses
import io
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import msgpack
import numpy as np

_ALIGNMENT = 16
_CONTAINERS: dict[str, Callable[[Any], object]] = {
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "complex": lambda parts: complex(*parts),
}


def pack(value: object) -> bytes:
    """A record for each array, tuple or dataclass, after those that it holds. `TypeError` for any other object."""
    packer = _Packer()
    packer.refer((value,))
    return b"".join([len(packer.numbers).to_bytes(8, "little"), bytes(8), packer.numbers, *packer.records])


class _Packer:
    def __init__(self) -> None:
        self.records: list[bytes] = []
        self.numbers = bytearray()
        self._known: dict[int, tuple[object, msgpack.ExtType]] = {}  # holds each value, so that its id stays its own

    def refer(self, value: object) -> msgpack.ExtType:
        if id(value) not in self._known:
            self.records.append(msgpack.packb(self._record(value), default=self.refer, strict_types=True))
            self._known[id(value)] = value, msgpack.ExtType(0, (len(self.records) - 1).to_bytes(4, "little"))
        return self._known[id(value)][1]

    def _record(self, value: Any) -> list[object]:
        kind = type(value)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
            start = len(self.numbers)
            self.numbers += value.tobytes() + bytes(-value.nbytes % _ALIGNMENT)
            return ["array" if kind is np.ndarray else "scalar", [list(value.shape), value.dtype.str, start]]
        if kind in (tuple, set, frozenset):
            return [kind.__name__, list(value)]
        if kind is complex:
            return ["complex", [value.real, value.imag]]
        name = f"{kind.__module__}:{kind.__qualname__}"
        if _record_class(name) is not kind:
            raise TypeError(f"{name} cannot be packed")
        if isinstance(value, tuple):
            return [name, list(value)]
        # A dataclass's own dictionary also has what its cached properties have worked out.
        return [name, getattr(value, "__dict__", None) or {slot: getattr(value, slot) for slot in kind.__slots__}]


def unpack(data: bytes | memoryview) -> Any:
    end = 16 + int.from_bytes(data[:8], "little")
    numbers, values = bytearray(data[16:end]), list[Any]()
    for kind, parts in msgpack.Unpacker(
        io.BytesIO(data[end:]),
        ext_hook=lambda _, place: values[int.from_bytes(place, "little")],
        strict_map_key=False,
        max_buffer_size=0,
    ):
        if kind in ("array", "scalar"):
            array = np.ndarray(parts[0], _number_type(parts[1]), numbers, parts[2])
            values.append(array if kind == "array" else array[()])
        else:
            values.append(_CONTAINERS[kind](parts) if kind in _CONTAINERS else _rebuilt(_record_class(kind), parts))
    return values[-1][0]


def _rebuilt(kind: Any, parts: Any) -> object:
    if issubclass(kind, tuple):
        return tuple.__new__(kind, parts)
    record = object.__new__(kind)
    for name, value in parts.items():
        object.__setattr__(record, name, value)
    return record


@cache
def _number_type(name: str) -> np.dtype[Any]:
    if (dtype := np.dtype(name)).kind not in "biufc":
        raise TypeError(f"{name} is not a type of number")
    return dtype


@cache
def _record_class(name: str) -> Any:
    module, _, attribute = name.partition(":")
    kind = getattr(import_module(module), attribute, None) if module.startswith(f"{__package__}.network.") else None
    if not (isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"))):
        raise TypeError(f"{name} is not one of the network's records")
    return kind
