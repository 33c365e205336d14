"""IEEE C37.118.2 frames: the ones that we send, and a parser for a client's commands."""

import struct
from binascii import crc_hqx
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import count
from math import inf
from uuid import NAMESPACE_OID, uuid5

import numpy as np

from cosim.errors import InputError
from cosim.outlets.source import PmuSource
from cosim_agents.clock import TICKS_PER_S
from cosim_agents.messages import PmuFrame
from cosim_plant.sensors.channels import MISSING

IDCODE = 1
_SYNC, _TIME_BASE = 0xAA, 1_000_000
_FORMAT = 0x0007  # polar float phasors, float analogs, integer frequency
_STAT_ABSENT, _STAT_ERROR_AND_NO_SYNC = 0x8000, 0x6000
_HEAD = struct.Struct(">BBHHII")
_COMMAND_BYTES, _LONGEST_COMMAND = 18, 256
_LONGEST_PAYLOAD = 0xFFFF - _HEAD.size - 2
_NAME_BYTES, _LONG_NAME_BYTES = 16, 255
_PHASE_TYPES = {"a": 0b100, "b": 0b101, "c": 0b110}  # of a voltage, in CFG-3's PHSCALE


class Kind(IntEnum):
    DATA, HEADER, CFG1, CFG2, COMMAND, CFG3 = range(6)


class Command(IntEnum):
    STOP, START, HEADER, CFG1, CFG2, CFG3 = range(1, 7)


def pack(kind: Kind, time_us: int, payload: bytes) -> bytes:
    version = 2 if kind is Kind.CFG3 else 1  # the 2011 revision added CFG-3, and left the others as they were
    size = _HEAD.size + len(payload) + 2
    body = _HEAD.pack(_SYNC, kind * 16 + version, size, IDCODE, *divmod(time_us, _TIME_BASE)) + payload
    return body + struct.pack(">H", crc_hqx(body, 0xFFFF))


class Stream:
    """One station for each PMU, with its voltage phasors."""

    def __init__(self, source: PmuSource) -> None:
        if source.rate_hz % 1:
            raise InputError(
                f"C37.118 needs a whole number of frames a second, and plant.rate_hz is {source.rate_hz:g}"
            )
        self._source = source
        self._points = source.voltages
        self._rate_hz = int(source.rate_hz)
        # Frames fall at whole periods from the UTC second, so the first takes the nearest of those.
        self._first_frame = round(source.start_time.timestamp() * self._rate_hz)
        self._stations: dict[str, list[int]] = {}
        for at, point in enumerate(self._points.each):
            self._stations.setdefault(point.bus, []).append(at)
        self._configuration = self._cfg2()
        if len(self._configuration) > _LONGEST_PAYLOAD:
            raise InputError(
                f"{len(self._stations)} PMUs do not fit in one C37.118 configuration frame of 65,535 bytes"
            )
        self._cfg3_fragments = _fragments(self._cfg3())
        self._header = f"phasor-cosim: simulated PMUs, not measurements. Scenario {source.scenario}.".encode(
            "ascii", "replace"
        )

    def answer(self, command: Command, tick: int) -> bytes:
        if command is Command.HEADER:
            return pack(Kind.HEADER, self._time_us(tick), self._header)
        if command is Command.CFG3:
            return b"".join(pack(Kind.CFG3, self._time_us(tick), part) for part in self._cfg3_fragments)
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
        frame = self._first_frame + round(tick * self._rate_hz / TICKS_PER_S)
        second, within = divmod(frame, self._rate_hz)
        return second * _TIME_BASE + round(within * _TIME_BASE / self._rate_hz)

    def _phases(self, bus: str) -> list[str]:
        return [self._points.each[at].phase for at in self._stations[bus]]

    def _cfg2(self) -> bytes:
        """CFG-1 is the same."""
        buses = list(self._stations)
        suffix_bytes = [1 + max(map(len, self._phases(bus))) for bus in buses]
        stations = _distinct_names(buses, [_NAME_BYTES] * len(buses))
        stems = _distinct_names(buses, [_NAME_BYTES - each for each in suffix_bytes])
        parts = [struct.pack(">IH", _TIME_BASE, len(buses))]
        for number, (bus, station, stem) in enumerate(zip(buses, stations, stems, strict=True), start=1):
            phases = self._phases(bus)
            parts.append(station.encode().ljust(_NAME_BYTES))
            parts.append(struct.pack(">5H", number, _FORMAT, len(phases), 0, 0))
            parts += [f"{stem}.{phase}".encode().ljust(_NAME_BYTES) for phase in phases]
            parts.append(struct.pack(">I", 1) * len(phases))  # volts; the scale is unused with floats
            parts.append(struct.pack(">HH", self._source.nominal_hz == 50, 0))
        return b"".join(parts) + struct.pack(">h", self._rate_hz)

    def _cfg3(self) -> bytes:
        parts = [struct.pack(">IH", _TIME_BASE, len(self._stations))]
        for number, bus in enumerate(self._stations, start=1):
            phases = self._phases(bus)
            parts.append(_long_name(bus) + struct.pack(">H", number) + uuid5(NAMESPACE_OID, bus).bytes)
            parts.append(struct.pack(">4H", _FORMAT, len(phases), 0, 0))
            parts += [_long_name(bus, f".{phase}") for phase in phases]
            parts += [struct.pack(">HBBff", 0, _PHASE_TYPES.get(phase[0], 0), 0, 1.0, 0.0) for phase in phases]
            parts.append(struct.pack(">3f", inf, inf, inf))  # its place is unknown
            parts.append(struct.pack(">cii", b"P", 0, 0))  # a phasor is of one instant: no window and no delay
            parts.append(struct.pack(">HH", self._source.nominal_hz == 50, 0))
        return b"".join(parts) + struct.pack(">h", self._rate_hz)


def _distinct_names(names: Sequence[str], widths: Sequence[int]) -> list[str]:
    """Each in ASCII and within its width. One that would then repeat another ends in `~1`, `~2` and so on."""
    cut = [name.encode("ascii", "replace").decode()[:width] for name, width in zip(names, widths, strict=True)]
    taken = {name for name, short in zip(names, cut, strict=True) if short == name}
    distinct = []
    for name, short, width in zip(names, cut, widths, strict=True):
        numbered = (short[: width - len(f"~{n}")] + f"~{n}" for n in count(1))
        chosen = short
        while chosen != name and chosen in taken:
            chosen = next(numbered)
        taken.add(chosen)
        distinct.append(chosen)
    return distinct


def _long_name(bus: str, suffix: str = "") -> bytes:
    fitting = bus.encode(errors="replace")[: _LONG_NAME_BYTES - len(suffix)].decode(errors="ignore")
    name = (fitting + suffix).encode()
    return bytes([len(name)]) + name


def _fragments(payload: bytes) -> list[bytes]:
    """A CFG-3 may span frames. CONT_IDX is 0 for a lone one; otherwise it counts from 1, and the last has 0xFFFF."""
    size = _LONGEST_PAYLOAD - 2
    pieces = [payload[at : at + size] for at in range(0, len(payload), size)]
    indices = [*range(1, len(pieces)), 0xFFFF] if len(pieces) > 1 else [0]
    return [struct.pack(">H", index) + piece for index, piece in zip(indices, pieces, strict=True)]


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
                    if idcode == IDCODE and Command.STOP <= code <= Command.CFG3:
                        yield Command(code)
                    continue
            skip = self.pending.find(_SYNC, 1)
            skip = len(self.pending) if skip < 0 else skip
            self.pending, self.skipped = self.pending[skip:], self.skipped + skip
