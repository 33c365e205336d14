"""Print the frames of `cosim run twin13 --realtime --publish tcp://127.0.0.1:5556`. Needs only pyzmq and msgpack."""

import sys

import msgpack
import zmq

socket = zmq.Context().socket(zmq.SUB)
endpoint = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556"
socket.ipv6 = "[" in endpoint
socket.connect(endpoint)
socket.subscribe(b"pmu")
while socket.poll(15_000):  # stop after 15 s of silence
    frame = msgpack.unpackb(socket.recv_multipart()[1])
    print(
        f"{frame['t_s']:8.3f} s  {frame['channels'][0]}  {frame['pu'][0]:.5f} pu  {frame['deg'][0]:9.4f} deg",
        flush=True,
    )
