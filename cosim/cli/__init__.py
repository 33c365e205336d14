"""The `cosim` command: a thin function for each, over the public API. They import late, so that `--help` is quick."""

import signal
import sys

import typer

from cosim.cli import hours, runs, studies
from cosim.cli.options import BAD_INPUT, FAILURE, INTERRUPTED
from cosim.errors import InputError, RunError, describe_os_error
from cosim.text import printable

app = typer.Typer(
    help="Can this tie between two live feeders be closed safely, when, and by what steps?",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(studies.ties)
app.command()(hours.screen)
app.command()(studies.init)
app.command()(runs.run)
app.command()(runs.sweep)
app.command()(runs.log)
app.command()(runs.report)
app.command()(studies.powerflow)
app.command()(studies.dispatch)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # an old Windows console has no Δ
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    try:
        app(prog_name="cosim")
    except (InputError, RunError, OSError) as error:
        message = describe_os_error(error) if isinstance(error, OSError) else str(error)
        if isinstance(error, RunError) and error.folder:
            message += f"\nThe run was aborted. Its log so far is in {error.folder}"
        print(f"error: {printable(message)}", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILURE)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
