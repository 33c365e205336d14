"""Messages as msgpack. Decoding checks every type, and that every number in an array is finite."""

from typing import Any, Generic, TypeVar

import msgspec
import numpy as np

from cosim.engine.host import Reply

MAX_BYTES = 16_000_000
_DTYPES = {1: np.dtype("<c16"), 2: np.dtype("<f8"), 3: np.dtype("<i8")}
_CODES = {dtype: code for code, dtype in _DTYPES.items()}

Decoded = TypeVar("Decoded")


class BadMessageError(ValueError):
    pass


class Envelope(msgspec.Struct, array_like=True, gc=False):
    """An agent process to the plant. With neither reply nor error it is a greeting."""

    role: str
    reply: Reply | None = None
    error: str | None = None


def _pack_array(value: Any) -> msgspec.msgpack.Ext:
    return msgspec.msgpack.Ext(_CODES[value.dtype], value.tobytes())


def _unpack_array(code: int, data: memoryview) -> Any:
    array = np.frombuffer(bytes(data), _DTYPES[code])
    if np.count_nonzero(np.isfinite(array)) < len(array):
        raise ValueError("a number is not finite")
    return array


def _expect_array(_: Any, value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        raise TypeError("expected an array")
    return value


encode = msgspec.msgpack.Encoder(enc_hook=_pack_array).encode


class Decoder(Generic[Decoded]):
    def __init__(self, kind: type[Decoded]) -> None:
        self._decoder = msgspec.msgpack.Decoder(kind, ext_hook=_unpack_array, dec_hook=_expect_array)

    def __call__(self, data: bytes) -> Decoded:
        try:
            return self._decoder.decode(data)
        except (msgspec.MsgspecError, ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise BadMessageError(str(error)) from None
