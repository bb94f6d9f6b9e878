"""How `--help` is laid out: plain text, in titled sections, with examples that can be copied."""

import inspect
from collections.abc import Iterable
from typing import Any

import typer
from typer.core import TyperArgument, TyperCommand, TyperGroup

EXAMPLES = "\n\nExamples:\n"
"""What follows this in a command's docstring ends its help, line for line."""
_WIDEST_TERM = 24


class _Layout:
    """Typer passes its own context and formatter, whose classes it keeps private."""

    help: str | None

    def format_help_text(self, ctx: Any, formatter: Any) -> None:
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(self._parts()[0])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        if examples := self._parts()[2]:
            formatter.write(f"{EXAMPLES[1:]}{examples}\n")

    def _parts(self) -> tuple[str, str, str]:
        return inspect.cleandoc(self.help or "").partition(EXAMPLES)


class Command(_Layout, TyperCommand):
    """Its flags are listed under their `rich_help_panel`."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """Flags that must be given are part of the usage line."""
        pieces = []
        for each in self.params:
            if isinstance(each, TyperArgument):
                pieces.append(each.metavar if each.required else f"[{each.metavar}]")
            elif each.required:
                pieces.append(f"{each.opts[0]} {each.metavar}")
        return [*map(str, pieces), "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows = []
        for each in self.get_params(ctx):
            if isinstance(each, TyperArgument):
                rows.append(("Arguments", str(each.metavar), each.help or ""))
            elif record := each.get_help_record(ctx):
                rows.append((getattr(each, "rich_help_panel", None) or "Options", *record))
        _write_sections(formatter, sorted(rows, key=lambda row: (row[0] != "Arguments", row[0] != "Options")))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Typer hands on pydantic's wording of a bad value, which is trimmed here."""
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            error.message = error.message.removeprefix("Value error, ").partition(", unable to parse")[0]
            raise


class Group(_Layout, TyperGroup):
    """Its commands are listed under their `rich_help_panel`, each with the first line of its help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = [
            (getattr(command, "rich_help_panel", None) or "Commands", name, (command.help or "").partition("\n")[0])
            for name, command in self.commands.items()
            if not command.hidden
        ]
        _write_sections(formatter, rows)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """`evoload help run` and `evoload run -C DIR` are taken as they are meant."""
        if args[:1] == ["help"]:
            args = [*args[1:], "--help"]
        if ctx.parent is None and "-C" in args[:-1]:
            at = args.index("-C")
            args = [*args[at : at + 2], *args[:at], *args[at + 2 :]]
        if args[1:] and args[0] in self.commands and args[-1] in ctx.help_option_names:
            # This shows the help and exits. Parsing the group's own flags first would make Typer import pydantic.
            self.commands[args[0]].make_context(args[0], args[1:], parent=ctx)
        return super().parse_args(ctx, args)


def _write_sections(formatter: Any, rows: Iterable[tuple[str, str, str]]) -> None:
    """Each row is a section's title, a term, and what it means."""
    sections: dict[str, list[tuple[str, str]]] = {}
    for title, term, meaning in rows:
        sections.setdefault(title, []).append((term, meaning))
    width = min(max(len(term) for terms in sections.values() for term, _ in terms), _WIDEST_TERM)
    for title, terms in sections.items():
        with formatter.section(title):
            formatter.write_dl([(term.ljust(width), meaning) for term, meaning in terms], col_max=width)
