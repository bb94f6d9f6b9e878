"""Write docs/commands.md from the commands' help, and the keys of docs/settings.md from the settings' own descriptions.

Run it as `python scripts/write_reference.py`.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer
import yaml
from pydantic import BaseModel

from evoload.app.cli.main import app
from evoload.app.cli.options import FORECASTING, MODEL, READING
from evoload.core.config.presets import SEARCH_BUDGETS, TRAIN_BUDGETS
from evoload.core.config.settings import Settings

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- scripts/write_reference.py writes all that follows. -->"
_COMMON_FROM = 4
"""An argument that this many commands share is described once."""
_FLAG_GROUPS = {"the reading flags": "timezone", "the fitting flags": "seed"}
"""Each group of flags that are settings, and a flag by which to know it."""
_MOST_CHOICES = 5


def in_words(names: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def commands_under(group: Any, name: str) -> Iterator[tuple[str, Any]]:
    for word, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands_under(command, f"{name} {word}")
        elif not command.hidden:
            yield f"{name} {word}", command


def arguments_of(command: Any) -> Iterator[tuple[str, str]]:
    """Each argument's name and help, but for those that are settings."""
    for each in command.params:
        is_setting = each.name in READING | FORECASTING | MODEL and getattr(each, "rich_help_panel", None)
        if each.help and not is_setting:
            name = each.opts[0] if each.opts[0].startswith("-") else each.opts[0].upper()
            yield f"`{name}`", " ".join(each.help.replace("[", "(").replace("]", ")").split())


def bullets(arguments: list[tuple[str, str]]) -> str:
    return "\n".join(f"- {name}: {text}" for name, text in arguments)


def command_sections() -> Iterator[str]:
    commands = dict(commands_under(typer.main.get_command(app), "evoload"))
    counts = Counter(argument for command in commands.values() for argument in arguments_of(command))
    common = [argument for argument, count in counts.items() if count >= _COMMON_FROM]
    yield "## Common arguments"
    yield bullets(common)
    for name, command in commands.items():
        arguments, flags = list(arguments_of(command)), {each.name for each in command.params}
        shared = [each[0] for each in arguments if each in common]
        shared += [title for title, flag in _FLAG_GROUPS.items() if flag in flags]
        summary = command.help.partition("\n")[0]
        yield f"## `{name}`"
        yield f"{summary} It takes {in_words(shared, 'and')}." if shared else summary
        yield bullets([each for each in arguments if each not in common])


def setting_lines(block: BaseModel, prefix: str) -> Iterator[str]:
    defaults = block.model_dump(mode="json")
    for name, value in block:
        field = type(block).model_fields[name]
        if isinstance(value, BaseModel):
            if prefix:  # the blocks at the top have sections of their own
                yield from setting_lines(value, f"{prefix}{name}.")
            continue
        kinds = (field.annotation, *get_args(field.annotation))
        choices = [f"`{each}`" for kind in kinds if get_origin(kind) is Literal for each in get_args(kind)]
        default = yaml.safe_dump([defaults[name]], default_flow_style=True).strip()[1:-1]
        among = f" It takes {in_words(choices, 'or')}." if 1 < len(choices) <= _MOST_CHOICES else ""
        yield f"- `{prefix}{name}` (`{default}`): {field.description}{among}"


def presets_table() -> str:
    rows = ["| Key | " + " | ".join(f"`{name}`" for name in SEARCH_BUDGETS) + " |", "| --- | --- | --- | --- |"]
    budgets: dict[str, Any] = {"search": SEARCH_BUDGETS, "train": TRAIN_BUDGETS}
    for block, presets in budgets.items():
        for key in asdict(presets["quick"]):
            values = [getattr(each, key) for each in presets.values()]
            is_range = isinstance(values[0], tuple)
            cells = ["{} to {}".format(*each) if is_range else f"{each:,}" for each in values]
            rows.append(f"| `{block}{'.space' if is_range else ''}.{key}` | {' | '.join(cells)} |")
    return "\n".join(rows)


def setting_sections() -> Iterator[str]:
    settings = Settings()
    yield "## Presets"
    yield presets_table()
    yield "## The project"
    yield "\n".join(setting_lines(settings, ""))
    for name, block in settings:
        if isinstance(block, BaseModel):
            yield f"## `{name}`"
            yield "\n".join(setting_lines(block, f"{name}."))


def pages() -> dict[Path, str]:
    """Each page as it should be: its own opening, and then the generated sections."""
    sections = {DOCS / "commands.md": command_sections(), DOCS / "settings.md": setting_sections()}
    return {
        page: page.read_text(encoding="utf-8").partition(MARK)[0] + "\n\n".join([MARK, *filter(None, parts)]) + "\n"
        for page, parts in sections.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
