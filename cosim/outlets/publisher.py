"""Publishes PMU frames for any ZeroMQ subscriber: the topic `pmu`, then a msgpack map."""

import msgpack
import numpy as np
import zmq

from cosim.errors import InputError
from cosim.outlets.source import PmuSource
from cosim_agents.clock import seconds
from cosim_agents.messages import PmuFrame
from cosim_plant.sensors.channels import MISSING

_QUEUED_FRAMES = 5000  # for each subscriber; beyond this a slow one loses frames


class Publisher:
    def __init__(self, endpoint: str, source: PmuSource) -> None:
        address = (
            endpoint if "://" in endpoint else f"tcp://{endpoint}" if ":" in endpoint else f"tcp://127.0.0.1:{endpoint}"
        )
        port = address.rpartition(":")[2]
        if address.startswith("tcp://") and not (port.isdecimal() and 0 < int(port) < 65536):
            raise InputError(f"cannot publish on '{endpoint}': give a port from 1 to 65535, as in tcp://127.0.0.1:5556")
        self._names = [point.name for point in source.voltages.each]
        self._source = source
        place = {bus: at for at, bus in enumerate(source.buses)}
        self._pmu_of_channel = np.array([place[point.bus] for point in source.voltages.each], np.int64)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.linger, self._socket.sndhwm, self._socket.maxmsgsize = 300, _QUEUED_FRAMES, 1024
        self._socket.ipv6 = address.count(":") > 2
        try:
            self._socket.bind(address.replace("//localhost:", "//127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot publish on '{endpoint}': {zmq.strerror(error.errno or 0)}") from None

    def send(self, frame: PmuFrame) -> None:
        """A silent PMU's channels are left out, and a frozen one's are also listed under `stale`."""
        names, volts, stale = self._names, frame.phasors[: len(self._names)], []
        frequencies = self._source.frequencies(frame)[:, self._pmu_of_channel]
        if frame.age_steps is not None:
            ages = frame.age_steps[: len(names)]
            frequencies = frequencies[:, ages != MISSING]
            stale = [name for name, age in zip(names, ages, strict=True) if age > 0]
            names, volts = (
                [name for name, age in zip(names, ages, strict=True) if age != MISSING],
                volts[ages != MISSING],
            )
        body = {
            "t_s": seconds(frame.tick),
            "channels": names,
            "pu": np.abs(volts).tolist(),
            "deg": np.angle(volts + 0.0, deg=True).tolist(),
            "hz": frequencies[0].tolist(),
            "rocof_hz_s": frequencies[1].tolist(),
        }
        self._socket.send_multipart([b"pmu", msgpack.packb(body | ({"stale": stale} if stale else {}))])

    def close(self) -> None:
        self._context.destroy()
