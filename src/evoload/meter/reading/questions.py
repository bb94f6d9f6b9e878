"""What the reader cannot settle by itself, and the one message that asks all of it."""

import json
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from evoload.core.errors import AmbiguousFileError
from evoload.core.wording import listed


class Blank(str):
    """The place of a value that only the user knows. No option takes it, so pasting it misreads nothing."""

    __slots__ = ()


PLACEHOLDERS = {
    "clock": Blank("CLOCK"), "column": Blank("COLUMN"), "cumulative": Blank("CUMULATIVE-OR-NOT"),
    "date_order": Blank("ORDER"), "decimal": Blank("MARK"), "meter": Blank("METER"), "unit": Blank("UNIT"),
    "mislabelled": Blank("UNIT-OR-NONE"), "timezone": Blank("ZONE"), "weather_timezone": Blank("ZONE"),
}  # fmt: skip


@dataclass(frozen=True)
class Question:
    name: str
    """The option that settles it, or the name of the check."""
    text: str
    file: str
    answer: Mapping[str, Any] = field(default_factory=dict)
    """The options to add."""
    assumed: Mapping[str, Any] = field(default_factory=dict)
    """The options with which the reader goes on meanwhile, to find any further questions."""


class OpenQuestionsError(AmbiguousFileError):
    """Every question about a meter's files. The message ends with the keywords that answer them."""

    def __init__(self, message: str, questions: Sequence[Question] = (), ending: str = "") -> None:
        super().__init__(message)
        self.questions, self._ending = tuple(questions), ending

    @classmethod
    def of(cls, questions: Iterable[Question]) -> "OpenQuestionsError":
        """A question that several files raise is asked once."""
        questions = list(questions)
        files: dict[str, dict[str, None]] = {}
        for each in questions:
            files.setdefault(each.text, {})[each.file] = None
        lines = [
            f"{listed(names, 2) if len(names) > 1 else next(iter(names))}: {text}" for text, names in files.items()
        ]
        error = cls("\n".join(lines), questions)
        keywords = [f"{key}={value!r}" for key, value in error.answers.items()]
        return error._ending_with("add these keywords to the call", ", ".join(keywords))

    @property
    def answers(self) -> dict[str, Any]:
        """The options that settle all the questions."""
        answers = {key: value for each in self.questions for key, value in each.answer.items()}
        if "timezone" in answers:  # the weather is then on the site's clock
            answers.pop("weather_timezone", None)
        if "accept" in answers:
            answers["accept"] = sorted({name for each in self.questions for name in each.answer.get("accept", ())})
        return answers

    def for_project(self) -> "OpenQuestionsError":
        """The same error, ending with the keys of params.yaml."""
        keys = [
            f"  {key}: {value if isinstance(value, Blank) else json.dumps(value)}"
            for key, value in self.answers.items()
        ]
        return self._ending_with("set these keys in params.yaml", "\n  ".join(["data:", *keys]))

    def for_command(self, words: Sequence[str] = ()) -> "OpenQuestionsError":
        """The same error, ending with this command line and the flags that it lacks; without one, only the flags."""
        flags = [word for key, value in self.answers.items() for word in _flag(key, value)]
        end = words.index("--") if "--" in words else len(words)  # no flag may follow `--`
        action = "run" if words else "add these flags to the command"
        return self._ending_with(action, shlex.join([*words[:end], *flags, *words[end:]]))

    def _ending_with(self, action: str, code: str) -> "OpenQuestionsError":
        if not self.answers:
            return self
        blanks = [value for value in self.answers.values() if isinstance(value, Blank)]
        lead = f"With your answer in place of {' and '.join(blanks)}" if blanks else "If that is right"
        ending = f"\n{lead}, {action}:\n  {code}"
        return OpenQuestionsError(str(self).removesuffix(self._ending) + ending, self.questions, ending)


def _flag(key: str, value: Any) -> list[str]:
    if key == "cumulative":  # the flag takes no value: the user writes --cumulative or --no-cumulative here
        return [f"--{value}"]
    return [f"--{key.replace('_', '-')}", ",".join(value) if isinstance(value, list) else str(value)]
