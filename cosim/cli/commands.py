"""The commands, in the order that `--help` lists them."""

import typer

from cosim.cli import hours, runs, studies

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
