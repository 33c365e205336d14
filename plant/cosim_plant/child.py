"""Starts a Python process that imports what this one would, and lets it see when its parent has gone."""

import gc
import json
import os
import select
import subprocess
import sys
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

_PATH = "COSIM_PARENT_PATH"
# PYTHONPATH could not hold every path, and would leak into whatever the child starts in its turn.
_START = (
    f"import gc, json, os, runpy, sys; gc.set_threshold(100_000); "
    f"sys.path[:] = json.loads(os.environ.pop('{_PATH}')); "
    "runpy.run_module(sys.argv.pop(1), run_name='__main__')"
)
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_S = 0.02


def start(module: str, *arguments: str, **options: Any) -> subprocess.Popen[bytes]:
    """Run a module with our whole import path, in its order. The child's standard input is a pipe from us."""
    path = [str(Path(entry).absolute()) for entry in sys.path if isinstance(entry, str)]
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START, module, *arguments],
        stdin=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | {_PATH: json.dumps(path)},
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )


def wait_for_parent_to_go() -> None:
    """In a child: return once the parent has closed our standard input, or has died.

    It never reads: on Windows, a thread that is blocked in that read hangs another that loads a compiled library.
    """
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        with suppress(OSError):
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))
                time.sleep(_POLL_S)
    else:
        hang_up = select.poll()
        hang_up.register(0, select.POLLHUP)
        hang_up.poll()


def load(*modules: str) -> None:
    """In a child: import these while the parent prepares its orders. What they make is never collected."""
    for module in modules:
        import_module(module)
    gc.freeze()
