"""Child processes import what their parent would, and end with it."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

from cosim_plant import child

PROBE = """
import json, sys
from cosim_plant import child
print(json.dumps(sys.path), flush=True)
child.wait_for_parent_to_go()
print(sys.stdin.read())
"""


def test_a_child_has_our_whole_path_and_watches_us_without_reading(tmp_path, monkeypatch):
    (tmp_path / "probe.py").write_text(PROBE)
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    with child.start("probe", stdout=subprocess.PIPE, cwd=tmp_path.parent) as process:
        assert json.loads(process.stdout.readline()) == [str(Path(entry).absolute()) for entry in sys.path]
        assert process.communicate(b"orders")[0].strip() == b"orders"


def test_on_windows_it_peeks_until_the_pipe_breaks(monkeypatch):
    looks = []

    def peek(handle):
        looks.append(handle)
        if len(looks) == 3:
            raise BrokenPipeError

    monkeypatch.setitem(sys.modules, "_winapi", SimpleNamespace(PeekNamedPipe=peek))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=lambda descriptor: descriptor + 100))
    monkeypatch.setattr(child, "sys", SimpleNamespace(platform="win32"))
    child.wait_for_parent_to_go()
    assert looks == [100] * 3
