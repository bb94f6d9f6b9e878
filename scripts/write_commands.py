"""Write docs/commands.md from each command's own help: `python scripts/write_commands.py`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

from evoload.app.cli.main import app
from evoload.app.cli.options import FORECASTING, MODEL, READING, flag

PAGE = Path(__file__).parents[1] / "docs" / "commands.md"
_SHARED = {"Flags for reading": READING, "Flags for fitting": FORECASTING | MODEL}


def sections(command: Any, name: str) -> Iterator[str]:
    for word, each in command.commands.items():
        if hasattr(each, "commands"):
            yield from sections(each, f"{name} {word}")
        elif not each.hidden:
            yield section(each, f"{name} {word}")


def section(command: Any, name: str) -> str:
    text, _, examples = command.help.partition("Examples:")
    own = [each for each in command.params if each.help and not any(each.name in flags for flags in _SHARED.values())]
    rows = [row(each.opts[0] if each.opts[0].startswith("-") else each.opts[0].upper(), each.help) for each in own]
    shared = [
        f"the [{title.lower()}](#{title.lower().replace(' ', '-')})"
        for title, flags in _SHARED.items()
        if any(each.name in flags for each in command.params)
    ]
    lines = "\n".join(line.strip() for line in examples.strip().splitlines())
    parts = [f"## `{name}`", text.strip(), f"```sh\n{lines}\n```", table(rows) if rows else ""]
    return "\n\n".join(filter(None, [*parts, f"It also takes {' and '.join(shared)}." if shared else ""]))


def row(name: str, text: str) -> str:
    return f"| `{name}` | {' '.join(text.replace('[', '(').replace(']', ')').split())} |"


def table(rows: list[str]) -> str:
    return "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows])


def page() -> str:
    opening = "`-C DIR`, before a command, names the project. Bad input ends with exit status 2."
    shared = [
        f"## {title}\n\n{table([row(flag(name), each[2]) for name, each in flags.items()])}"
        for title, flags in _SHARED.items()
    ]
    commands = sections(typer.main.get_command(app), "evoload")
    return (
        "\n\n".join(["# Commands", "<!-- Written by scripts/write_commands.py. -->", opening, *commands, *shared])
        + "\n"
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
