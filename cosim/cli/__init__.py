"""The `cosim` command: a thin function for each, over the public API. They import late, so that `--help` is quick."""

import atexit
import gc
import os
import re
import signal
import sys
from typing import Any

from cosim.cli import ties
from cosim.cli.output import BAD_INPUT, FAILURE, INTERRUPTED
from cosim.errors import InputError, RunError, describe_os_error
from cosim.text import printable

_NEEDS_PARSER = re.compile(r"^[-~]|[*?[%$]")  # an option, or what Typer expands on Windows


def __getattr__(name: str) -> Any:
    if name != "app":
        raise AttributeError(f"module 'cosim.cli' has no attribute '{name}'")
    from cosim.cli.commands import app

    return app


def _obey(arguments: list[str]) -> None:
    """Plain `cosim ties FILE` needs no parser, and Typer takes longer to load than a small feeder takes to study."""
    match arguments:
        case ["ties", feeder, *rest] if rest in ([], ["--json"]) and not _NEEDS_PARSER.search(feeder):
            ties.show(feeder, None, None, as_json=bool(rest))
            sys.exit(0)
    from cosim.cli.commands import app

    app(prog_name="cosim")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # an old Windows console has no Δ
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its other threads would only spin
    gc.set_threshold(100_000)  # most of what a command makes lives to its end, so collecting often is in vain
    atexit.register(gc.freeze)
    try:
        _obey(sys.argv[1:])
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILURE)
    except (InputError, RunError, OSError) as error:
        message = describe_os_error(error) if isinstance(error, OSError) else str(error)
        if isinstance(error, RunError) and error.folder:
            message += f"\nThe run was aborted. Its log so far is in {error.folder}"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILURE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
