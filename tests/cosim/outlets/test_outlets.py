"""Real time, the ZeroMQ stream and C37.118."""

import socket
import struct
import subprocess
import sys
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cosim
from cosim.engine.simulation import pmu_source
from cosim.outlets import c37118
from cosim.outlets.c37118 import Command, CommandParser, Kind
from cosim.outlets.c37118_server import Server
from cosim_agents.messages import PmuFrame
from support import COSIM, SCENARIOS, cli, free_port, logged, program, study, wait_for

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


@pytest.fixture(scope="module")
def paced_run(tmp_path_factory):
    """A paced run with two good clients, a subscriber, and three clients that misbehave."""
    folder, port, endpoint = tmp_path_factory.mktemp("paced_run"), free_port(), f"tcp://127.0.0.1:{free_port()}"
    options = [
        "--realtime",
        "--publish",
        endpoint,
        "--c37118",
        str(port),
        "--set",
        "duration_s=4",
        "--set",
        FAULTS,
        "--no-report",
    ]
    with (
        subprocess.Popen(
            [*COSIM, "run", "twin13", "--out", folder, *options], stdout=subprocess.PIPE, text=True
        ) as run,
        subprocess.Popen(
            [sys.executable, SCENARIOS / "subscriber.py", endpoint], stdout=subprocess.PIPE, text=True
        ) as subscriber,
    ):
        good, other, deaf, rude, vanishing = (wait_for(lambda: connect(port)) for _ in range(5))
        good.sendall(b"".join(map(command, (Command.HEADER, Command.CFG1, Command.CFG2, Command.START))))
        for client in (other, deaf, vanishing):
            client.sendall(command(Command.START))
        rude.sendall(b"\xaa\x41junk" * 5000)
        vanishing.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        vanishing.close()
        lines = [subscriber.stdout.readline() for _ in range(5)]
        subscriber.terminate()
        frames, others = read_all(good), read_all(other)
        printed = run.communicate(timeout=60)[0]
        deaf.close()
        rude.close()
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
    assert len(paced_run["others"]) > 90 and paced_run["others"][-90:] == paced_run["frames"][-90:]


def test_wireshark_decodes_the_stream(paced_run, tmp_path):
    tshark, capture, sequence = program("tshark"), [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)], 1
    for frame in paced_run["frames"]:  # as raw IPv4 packets from port 4712
        loopback = socket.inet_aton("127.0.0.1")
        packet = struct.pack(">BBHIBBH", 0x45, 0, 40 + len(frame), 0, 64, 6, 0) + 2 * loopback
        packet += struct.pack(">HHIIBBHI", 4712, 50000, sequence, 1, 0x50, 0x18, 65535, 0) + frame
        capture.append(struct.pack("<4I", 0, 0, len(packet), len(packet)) + packet)
        sequence += len(frame)
    (tmp_path / "stream.pcap").write_bytes(b"".join(capture))
    text = subprocess.run(
        [tshark, "-n", "-r", tmp_path / "stream.pcap", "-O", "synphasor"], capture_output=True, encoding="utf-8"
    ).stdout
    header, first, second, *data = text.split("IEEE C37.118 Synchrophasor Protocol")[1:]
    assert "Malformed" not in text and text.count("[correct]") >= len(paced_run["frames"]) == 3 + len(data)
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
