"""IEEE C37.118.2 frames: the ones that we send, and a parser for a client's commands."""

import struct
from binascii import crc_hqx
from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from cosim.errors import InputError
from cosim.outlets.source import PmuSource
from cosim_agents.messages import PmuFrame
from cosim_plant.sensors.channels import MISSING

IDCODE = 1
_SYNC, _VERSION, _TIME_BASE = 0xAA, 2, 1_000_000
_FORMAT = 0x0007  # polar float phasors, float analogs, integer frequency
_STAT_ABSENT, _STAT_ERROR_AND_NO_SYNC = 0x8000, 0x6000
_HEAD = struct.Struct(">BBHHII")
_COMMAND_BYTES, _LONGEST_COMMAND = 18, 256


class Kind(IntEnum):
    DATA, HEADER, CFG1, CFG2, COMMAND = range(5)


class Command(IntEnum):
    STOP, START, HEADER, CFG1, CFG2 = range(1, 6)


def pack(kind: Kind, time_us: int, payload: bytes) -> bytes:
    body = (
        _HEAD.pack(_SYNC, kind * 16 + _VERSION, _HEAD.size + len(payload) + 2, IDCODE, *divmod(time_us, _TIME_BASE))
        + payload
    )
    return body + struct.pack(">H", crc_hqx(body, 0xFFFF))


class Stream:
    """One station for each PMU, with its voltage phasors."""

    def __init__(self, source: PmuSource) -> None:
        self._points, rate_hz = source.voltages, source.rate_hz
        self._source = source
        self._start_us = round(source.start_time.timestamp() * _TIME_BASE)
        self._stations: dict[str, list[int]] = {}
        for at, point in enumerate(self._points.each):
            self._stations.setdefault(point.bus, []).append(at)
        if rate_hz % 1:
            raise InputError(f"C37.118 needs a whole number of frames a second, and plant.rate_hz is {rate_hz:g}")
        parts = [struct.pack(">IH", _TIME_BASE, len(self._stations))]
        for number, (bus, channels) in enumerate(self._stations.items(), start=1):
            parts.append(_name(bus) + struct.pack(">5H", number, _FORMAT, len(channels), 0, 0))
            parts += [_name(bus, "." + self._points.each[at].phase) for at in channels]
            parts.append(struct.pack(">I", 1) * len(channels))  # volts; the scale is unused with floats
            parts.append(struct.pack(">HH", source.nominal_hz == 50, 0))
        self._configuration = b"".join(parts) + struct.pack(">h", int(rate_hz))
        if len(self._configuration) + _HEAD.size + 2 > 0xFFFF:
            raise InputError(
                f"{len(self._stations)} PMUs do not fit in one C37.118 configuration frame of 65,535 bytes"
            )
        self._header = f"phasor-cosim: simulated PMUs, not measurements. Scenario {source.scenario}.".encode(
            "ascii", "replace"
        )

    def answer(self, command: Command, tick: int) -> bytes:
        if command is Command.HEADER:
            return pack(Kind.HEADER, self._time_us(tick), self._header)
        return pack(Kind[command.name], self._time_us(tick), self._configuration)

    def data(self, frame: PmuFrame) -> bytes:
        volts = frame.phasors[: len(self._points)] * self._points.base_v + 0.0
        polar, parts = np.column_stack([np.abs(volts), np.angle(volts)]).astype(">f4"), []
        hz, rocof_hz_s = self._source.frequencies(frame)
        # The integer formats: millihertz from nominal, and hundredths of a hertz a second. A dead bus sends zeros.
        counts = np.column_stack([1000 * (hz - self._source.nominal_hz) * (hz > 0), 100 * rocof_hz_s])
        frequencies = np.rint(counts).clip(-32767, 32767).astype(">i2")
        for channels, frequency in zip(self._stations.values(), frequencies, strict=True):
            age = 0 if frame.age_steps is None else frame.age_steps[channels[0]]
            if age == MISSING:
                polar[channels] = np.nan
            stat = _STAT_ABSENT if age == MISSING else _STAT_ERROR_AND_NO_SYNC if age else 0
            parts += [struct.pack(">H", stat), polar[channels].tobytes(), frequency.tobytes()]
        return pack(Kind.DATA, self._time_us(frame.tick), b"".join(parts))

    def _time_us(self, tick: int) -> int:
        return self._start_us + (tick + 500) // 1000


def _name(text: str, suffix: str = "") -> bytes:
    return (text[: 16 - len(suffix)] + suffix).encode("ascii", "replace").ljust(16)


class CommandParser:
    """Finds our commands in a byte stream, however it is cut up, and skips whatever else is there."""

    def __init__(self) -> None:
        self.pending = b""
        self.skipped = 0

    def feed(self, data: bytes) -> Iterator[Command]:
        self.pending += data
        while len(self.pending) >= _COMMAND_BYTES:
            sync, kind, size, idcode, _, _ = _HEAD.unpack_from(self.pending)
            if sync == _SYNC and kind >> 4 == Kind.COMMAND and _COMMAND_BYTES <= size <= _LONGEST_COMMAND:
                if len(self.pending) < size:
                    return
                frame = self.pending[:size]
                if crc_hqx(frame, 0xFFFF) == 0:  # a frame's own CRC cancels the rest
                    self.pending, code = self.pending[size:], int.from_bytes(frame[_HEAD.size : _HEAD.size + 2])
                    if idcode == IDCODE and Command.STOP <= code <= Command.CFG2:
                        yield Command(code)
                    continue
            skip = self.pending.find(_SYNC, 1)
            skip = len(self.pending) if skip < 0 else skip
            self.pending, self.skipped = self.pending[skip:], self.skipped + skip
