"""The `evoload` command. Commands import what they need when they run, so that `--help` is quick."""

from evoload.app.cli.interrupts import ending_on_ctrl_c

with ending_on_ctrl_c():  # these imports take long enough to be interrupted
    import copy
    import os
    import re
    import sys
    from collections.abc import Callable
    from pathlib import Path
    from typing import Annotated

    import typer

    from evoload import __version__
    from evoload.app.cli import (
        aliases,
        analyse,
        data,
        energy,
        fleet,
        forecast,
        init,
        live,
        pipeline,
        readings,
        replay,
        serving,
        split,
        study,
        whatif,
    )
    from evoload.core.errors import EvoloadError
    from evoload.core.quiet import collect_less_garbage, mute_children, quiet_process, verbose
    from evoload.core.wording import without_logins

_SECTIONS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start with a file": (forecast.forecast, forecast.peak, data.inspect),
    "Budgets, waste and savings": (energy.budget, energy.expected),
    "Keep a forecast good, in a project": (
        init.init,
        pipeline.run,
        readings.add,
        readings.void,
        readings.pull,
        live.monitor,
        live.retrain,
    ),
    "Look after a project's models": (pipeline.models, aliases.promote, aliases.rollback, live.ledger),
    "Run a project unattended": (serving.serve, serving.up, serving.flow, serving.backup),
    "Ask more of your readings": (
        whatif.whatif,
        energy.score,
        analyse.analyse,
        replay.replay,
        study.study,
        fleet.fleet,
    ),
}

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
for section, commands in _SECTIONS.items():
    for command in commands:
        app.command(rich_help_panel=section)(command)
app.add_typer(split.app, name="split", rich_help_panel="Ask more of your readings")
app.command(hidden=True)(pipeline.stage)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"evoload {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    directory: Annotated[Path | None, typer.Option("-C", metavar="DIR", help="Work on the project in DIR.")] = None,
    version: Annotated[
        bool, typer.Option("--version", metavar="", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Forecast electricity load from a meter file, and keep that forecast good.

    `evoload COMMAND --help` has each command's flags and examples. Set EVOLOAD_VERBOSE=1 to see the libraries' logs.

    Examples:

        evoload forecast meter.csv --timezone Europe/London --report report.html
        evoload init site --data meter.csv --timezone Europe/London
        evoload -C site run
    """
    context.obj = directory or Path()
    if directory is not None and not directory.is_dir():
        raise EvoloadError(f"-C {directory}: there is no such folder. Give a project's folder.")


def main() -> None:
    with ending_on_ctrl_c(until_exit=True):
        collect_less_garbage()
        quiet_process()
        mute_children()
        _run_app(_as_meant(sys.argv[1:]))


def _as_meant(words: list[str]) -> list[str]:
    """`evoload help run` is `evoload run --help`, and `evoload run -C DIR` is `evoload -C DIR run`."""
    if words[:1] == ["help"]:
        words = [*words[1:], "--help"]
    if "-C" in words[:-1]:
        at = words.index("-C")
        words = [*words[at : at + 2], *words[:at], *words[at + 2 :]]
    return words


def _narrowed(words: list[str]) -> typer.Typer:
    """The app with only the command that `words` call, if they plainly do. Typer builds every command that it has."""
    called = words[2:3] if words[:1] == ["-C"] else words[:1]
    narrow = copy.copy(app)
    narrow.registered_groups = []
    narrow.registered_commands = [
        each for each in app.registered_commands if each.callback and each.callback.__name__ in called
    ]
    return narrow if narrow.registered_commands else app


def _run_app(words: list[str]) -> None:
    try:
        _narrowed(words)(words, prog_name="evoload")
    except EvoloadError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if verbose():
            raise
        if re.search("No space left on device|disk is full|Disk quota exceeded", str(error)):
            print("The disk is full. Make some free space, and repeat the command.", file=sys.stderr)
            sys.exit(1)
        cause = without_logins(str(error))  # a library may quote an address whole
        print(f"{type(error).__name__}: {cause}\nSet EVOLOAD_VERBOSE=1 to see the details.", file=sys.stderr)
        sys.exit(1)
