"""Real time, the ZeroMQ stream and C37.118."""

import re
import select
import socket
import struct
import subprocess
import sys
from binascii import crc_hqx
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.engine.reporting import pmu_source
from cosim.outlets import c37118
from cosim.outlets.c37118 import Command, CommandParser, Kind
from cosim.outlets.c37118_server import Server
from cosim.outlets.publisher import Publisher
from cosim_agents.messages import PmuFrame
from cosim_plant.network.points import Points
from support import SCENARIOS, cli, free_port, logged, program, study, wait_for

FAULTS = 'fault=[{kind="pmu_silent",target=1632,at_s=2,until_s=3},{kind="pmu_frozen",target=1632,at_s=3}]'


def command(code):
    return c37118.pack(Kind.COMMAND, 0, struct.pack(">H", code))


def connect(port):
    with suppress(OSError):
        return socket.create_connection(("127.0.0.1", port), timeout=60)


def frames_of(data):
    while len(data) >= 4 and len(data) >= (size := int.from_bytes(data[2:4])):
        yield data[:size]
        data = data[size:]


def read_all(client):
    with client, client.makefile("rb") as stream:
        return list(frames_of(stream.read()))


def subscribe(endpoint, send_a_frame):
    """The example subscriber, once it hears. A new one misses early messages, so they are sent until then."""
    subscriber = subprocess.Popen([sys.executable, SCENARIOS / "subscriber.py", endpoint], stdout=subprocess.PIPE)
    wait_for(lambda: send_a_frame() or select.select([subscriber.stdout], [], [], 0)[0])
    return subscriber


def decoded(frames, folder):
    """What Wireshark says of each frame, sent as raw IPv4 packets from port 4712."""
    tshark, capture, sequence = program("tshark"), [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)], 1
    for frame in frames:
        loopback = socket.inet_aton("127.0.0.1")
        packet = struct.pack(">BBHIBBH", 0x45, 0, 40 + len(frame), 0, 64, 6, 0) + 2 * loopback
        packet += struct.pack(">HHIIBBHI", 4712, 50000, sequence, 1, 0x50, 0x18, 65535, 0) + frame
        capture.append(struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet)
        sequence += len(frame)
    (folder / "stream.pcap").write_bytes(b"".join(capture))
    text = subprocess.run(
        [tshark, "-n", "-r", folder / "stream.pcap", "-O", "synphasor"], capture_output=True, encoding="utf-8"
    ).stdout
    assert "Malformed" not in text and text.count("[correct]") >= len(frames)
    return text.split("IEEE C37.118 Synchrophasor Protocol")[1:]


@pytest.fixture(scope="module")
def paced_run(tmp_path_factory):
    """A paced run with two good clients, a subscriber, and three clients that misbehave. All join as it starts."""
    folder, port, endpoint = tmp_path_factory.mktemp("paced_run"), free_port(), f"tcp://127.0.0.1:{free_port()}"
    serve, publish, clients, subscribers = Server.send, Publisher.send, [], []

    def admit_and_serve(server, frame):
        if not clients:
            clients.extend(stack.enter_context(connect(port)) for _ in range(5))
            good, other, deaf, rude, vanishing = clients
            good.sendall(b"".join(map(command, (Command.HEADER, Command.CFG1, Command.CFG2, Command.START))))
            for client in (other, deaf, vanishing):
                client.sendall(command(Command.START))
            rude.sendall(b"\xaa\x41junk" * 5000)
            vanishing.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            vanishing.close()
        serve(server, frame)

    def admit_and_publish(publisher, frame):
        if not subscribers:
            subscribers.append(stack.enter_context(subscribe(endpoint, lambda: publish(publisher, frame))))
            stack.callback(subscribers[0].kill)
        publish(publisher, frame)

    outlets = ["--realtime", "--publish", endpoint, "--c37118", port, "--transport", "inprocess", "--no-report"]
    with ExitStack() as stack:
        stack.enter_context(patch.object(Server, "send", admit_and_serve))
        stack.enter_context(patch.object(Publisher, "send", admit_and_publish))
        printed = cli(
            "run", "twin13", "--out", folder, "--set", "duration_s=4", "--set", FAULTS, *outlets, status=3
        ).stdout
        lines = [subscribers[0].stdout.readline().decode() for _ in range(5)]
        frames, others = map(read_all, clients[:2])
    return {"run": cosim.load(folder), "frames": frames, "others": others, "lines": lines, "printed": printed}


def test_pacing_and_clients_change_no_result(paced_run, tmp_path):
    paced, unpaced = paced_run["run"], logged(tmp_path, duration_s=4, fault=FAULTS.partition("=")[2])
    for name in ("events.jsonl", "pmu.csv"):
        assert (paced.folder / name).read_bytes() == (unpaced.folder / name).read_bytes()
    assert paced.summary["timing"]["loop_s"] >= 119 / 30 and "largest lag" in paced_run["printed"]


def test_the_example_subscriber_reads_the_logged_values(paced_run):
    for line in paced_run["lines"]:
        t_s, _, channel, size_pu, *_ = line.split()
        assert float(size_pu) == pytest.approx(paced_run["run"].pmu[f"{channel}.pu"][round(float(t_s) * 30)], abs=1e-5)


def test_every_client_gets_the_same_stream(paced_run):
    assert len(paced_run["others"]) == 120 and paced_run["others"] == paced_run["frames"][3:]


def test_wireshark_decodes_the_stream(paced_run, tmp_path):
    header, first, second, *data = decoded(paced_run["frames"], tmp_path)
    assert len(data) == 120 and {frame[1] & 15 for frame in paced_run["frames"]} == {1}
    assert "Header Frame" in header and "Configuration Frame 1" in first and "Configuration Frame 2" in second
    assert (
        "Number of PMU blocks included in the frame: 7" in second
        and "60Hz" in second
        and "30 frame(s) per second" in second
    )
    pmu = paced_run["run"].pmu
    for step in (-1, -45, -75):  # frozen, silent and healthy at bus 1632
        line = next(line for line in data[step].splitlines() if '"2680.c' in line)
        volts, angle_deg = map(
            float, line.split(",")[1].replace("V", " ").replace("∠", " ").replace("°", " ").split()[:2]
        )
        assert (volts, angle_deg) == pytest.approx((4160 * pmu["2680.c.pu"][step], pmu["2680.c.deg"][step]), abs=0.01)
    assert [frame[14:16].hex() for frame in (paced_run["frames"][step] for step in (-1, -45, -75))] == [
        "6000",
        "8000",
        "0000",
    ]
    assert [data[step].count("Good measurement data") for step in (-1, -45, -75)] == [6, 6, 7]
    assert "Jan  1, 2026 00:00:03" in data[-1]


def stream_of(buses, **changes):
    source = pmu_source(study())
    three = source.voltages.each[:3]
    points = Points.of(point._replace(bus=bus) for bus in buses for point in three)
    return c37118.Stream(replace(source, voltages=points, **changes))


def test_names_stay_distinct_in_cfg2_and_whole_in_cfg3(tmp_path):
    buses = ["substation_north_1", "substation_north_2", "substation_north", "substation_nor~1", "süd", "söd"]
    stream = stream_of(buses)
    frames = [stream.answer(Command.CFG2, 0), stream.answer(Command.CFG3, 0)]
    short, whole = decoded(frames, tmp_path)
    assert len(set(re.findall(r'Station #\d+: "(.*)"', short))) == 6
    assert len(set(re.findall(r'Phasor name #\d+: "(.*)"', short))) == 18
    assert frames[1][1] == 0x52 and "Configuration Frame 3" in whole and "30 frame(s) per second" in whole
    assert all(f'"{bus}.c"' in whole for bus in buses[:4]) and "süd.a".encode() in frames[1]


def test_a_long_cfg3_comes_in_fragments():
    frames = list(frames_of(stream_of([f"{number:0150}" for number in range(200)]).answer(Command.CFG3, 0)))
    assert [frame[14:16].hex() for frame in frames] == ["0001", "0002", "ffff"]
    payload = b"".join(frame[16:-2] for frame in frames)
    assert all(f"{number:0150}.b".encode() in payload for number in range(200))


@pytest.mark.parametrize("version", [1, 2])
def test_commands_of_either_version_are_heard(version):
    body = struct.pack(">BBHHIIH", 0xAA, 0x40 + version, 18, 1, 0, 0, 6)
    assert list(CommandParser().feed(body + struct.pack(">H", crc_hqx(body, 0xFFFF)))) == [Command.CFG3]


def test_frames_keep_to_the_reporting_grid_whatever_the_start():
    stream = stream_of(["a"], start_time=datetime(2026, 1, 1, 0, 0, 0, 123_456, UTC))
    frames = [PmuFrame(round(step * 1e9 / 30), np.ones(3, complex), None, np.empty(0, complex)) for step in range(30)]
    fractions_us = [int.from_bytes(stream.data(frame)[11:14]) for frame in frames]
    assert fractions_us == [round((4 + step) % 30 * 1e6 / 30) for step in range(30)]


def test_frames_are_published_on_ipv6():
    try:
        with socket.create_server(("::1", 0), family=socket.AF_INET6) as probe:
            endpoint = f"tcp://[::1]:{probe.getsockname()[1]}"
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    source = pmu_source(study())
    frame = PmuFrame(0, np.ones(len(source.voltages), complex), None, np.empty(0, complex))
    with closing(Publisher(endpoint, source)) as publisher, subscribe(endpoint, lambda: publisher.send(frame)) as heard:
        heard.kill()
        assert b"1.00000 pu" in heard.stdout.readline()


def test_stop_stops_and_a_client_that_never_reads_is_dropped():
    twin13, port = study(), free_port()
    frame = PmuFrame(0, np.ones(len(twin13.channels.names), complex), None, np.empty(0, complex))
    with closing(Server(str(port), pmu_source(twin13))) as server, connect(port) as stopper, connect(port) as deaf:
        stopper.sendall(command(Command.START) + command(Command.STOP) + command(Command.HEADER))
        deaf.sendall(command(Command.START))
        for _ in range(200_000):
            server.send(frame)
            if len(server._clients) == 1:
                break
        assert len(server._clients) == 1
        assert [each[1] >> 4 for each in frames_of(stopper.recv(9999))] == [Kind.HEADER]


@settings(max_examples=500)
@given(
    st.lists(
        st.binary(max_size=40)
        | st.sampled_from([b"\xaa", b"\xaa\x42", b"\xaa\x42\x00\x20", command(2)[:-1] + b"?"])
        | st.sampled_from(Command)
    ),
    st.integers(1, 50),
)
def test_fuzzed_input_gives_just_the_commands_that_were_in_it(pieces, chunk):
    data = b"".join(command(piece) if isinstance(piece, Command) else piece for piece in pieces) + bytes(300)
    parser = CommandParser()
    found = [each for at in range(0, len(data), chunk) for each in parser.feed(data[at : at + chunk])]
    assert found == [piece for piece in pieces if isinstance(piece, Command)] and len(parser.pending) < 300


@pytest.mark.parametrize("option", ["--c37118", "--publish"])
def test_a_busy_or_bad_address_is_refused_before_anything_is_written(option, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        assert "in use" in cli("run", "twin13", option, busy.getsockname()[1], cwd=tmp_path, status=2).stderr
    assert "65535" in cli("run", "twin13", option, "99999", cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_wireshark_reads_an_islands_frequency_and_its_rate_of_change(tmp_path):
    source = pmu_source(study("campus"))
    stream, gate = c37118.Stream(source), list(source.buses).index("gate")
    hz = np.array([[60.0], [0.0]]).repeat(len(source.buses), axis=1)
    hz[:, gate] = 59.76, -0.35
    frame = PmuFrame(0, np.ones(len(source.voltages), complex), None, np.zeros(6, complex), hz.ravel())
    _, data = decoded([stream.answer(Command.CFG2, 0), stream.data(frame)], tmp_path)
    station = data.split("Station: ")[1 + gate]
    assert station.startswith('"gate') and "-240mHz" in station and "-0.350Hz/s" in station
