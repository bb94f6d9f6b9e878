"""The options under which stored files are read as they were when the reader still guessed."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from evoload.core.config.reading import CHECKS, GUESSED_CHANNELS, PARTIAL_CHANNELS, STATED_UNITS, ReadingOptions
from evoload.core.errors import EvoloadError
from evoload.meter.fleet.blocks import encoding_sample, is_text
from evoload.meter.reader import read_despite_questions, read_weather
from evoload.meter.reading.context import Context
from evoload.meter.reading.files import oldest_first
from evoload.meter.reading.questions import OpenQuestionsError
from evoload.meter.reading.sources import Unpacker, guess_encoding, is_utf8

_OF_THE_WHOLE = {"constant", "never-falls", "size"}
"""The checks of a meter, and not of one of its files."""
_CODE_PAGES = "cp1252 cp1251 cp932 gb18030 cp950 cp949 cp1250 cp1253 cp1254 cp866 koi8-r".split()  # noqa: SIM905
_COMMON_WORDS = "дата время 时间 日期 時間 日時 年月日 날짜 시간 일시 zużycie ημερομηνία".split()  # noqa: SIM905
"""The old reader took the first code page in which a file held one of these words for date, time and use."""


def old_guesses(readings: Sequence[Path], weather: Sequence[Path], options: ReadingOptions) -> dict[str, Any]:
    """The keys to add to `options`. What holds for only some of the files is under `per_file`.

    Raises:
        EvoloadError: If the files cannot be read, whatever is assumed.
    """
    named = [*(options.column or "").split(","), *options.known_ahead, *options.sensors]
    files = [file for path in (*readings, *weather) for file in oldest_first(path)]
    per_file = _old_encodings((text for file in files for text in _texts(file)), named)
    options = options.model_copy(update={"per_file": per_file | options.per_file})
    # The old reader forced a given unit on every file, took every clock as local, and went on after any check.
    # To count a late channel as zero was a fault, and no guess that is worth keeping.
    accept = tuple(GUESSED_CHANNELS if name == PARTIAL_CHANNELS else name for name in CHECKS)
    context = Context(options.model_copy(update={"accept": accept, "clock": "local", "mislabelled": STATED_UNITS}))
    meter = read_despite_questions(list(readings), list(weather) or None, context)
    if undecided := [each for each in context.questions if each.name not in ("unit", "timezone", "weather_timezone")]:
        raise OpenQuestionsError.of(undecided)
    shared: dict[str, Any] = {}
    units = {each.assumed["unit"] for each in context.questions if each.name == "unit"}
    for question in context.questions:
        ((key, value),) = question.assumed.items()
        if key != "unit":  # weather without offsets was on the meter's clock
            shared["timezone"] = meter.timezone
        if key == "unit" and len(units) == 1:
            shared["unit"] = value
        elif key == "unit" or (key == "timezone" and value != meter.timezone):
            per_file.setdefault(question.file, {})[key] = value
    for check in context.accepted:
        own = shared if check.name in _OF_THE_WHOLE else per_file.setdefault(check.file, {})
        own["accept"] = sorted({*own.get("accept", ()), check.name})
    is_steady = any(not layout.follows_clock_changes for layout, _ in context.steady_clocks)
    if is_steady or (weather and _has_skipped_hour(weather, options.changed({"timezone": meter.timezone}))):
        shared["clock"] = "local"
    if overruled := set(context.overruled_units().values()):
        shared["mislabelled"] = sorted(overruled)
    elif "unit" in shared:
        shared["mislabelled"] = []
    return shared | ({"per_file": per_file} if per_file else {})


def _has_skipped_hour(weather: Sequence[Path], options: ReadingOptions) -> bool:
    """Whether the reader doubts that the weather is on the site's clock."""
    try:
        read_weather(list(weather), Context(options))
    except OpenQuestionsError as error:
        return "weather_timezone" in error.answers
    return False


def table_encodings(path: Path, sites: Path | None) -> dict[str, dict[str, Any]]:
    """The keys of a fleet's `per_file` under which its tables and its list of sites name the meters as they did."""
    files = [*path.glob("*"), *path.glob("*/*")] if path.is_dir() else [path]
    files += [sites] if sites else path.absolute().parent.glob("[Ss][Ii][Tt][Ee][Ss].*")
    found: dict[str, dict[str, Any]] = {}
    for file in filter(Path.is_file, files):
        with suppress(EvoloadError, OSError):  # the run reports such a file
            if is_text(file):  # a table may be too large to be read whole
                texts = [(file.name, encoding_sample(file, Context(ReadingOptions())))]
            else:
                texts = list(_texts(file))
            # A table that is alone in an archive goes by the archive's name.
            found |= _old_encodings([(file.name, texts[0][1])] if len(texts) == 1 else texts, [])
    return found


def _texts(file: Path) -> Iterator[tuple[str, bytes]]:
    with suppress(OSError):  # the reader says what is wrong
        sources = Unpacker().undecoded(file.name, file.read_bytes())
        yield from ((each.name, each.content) for each in sources if each.kind == "text")


def _old_encodings(texts: Iterable[tuple[str, bytes]], headings: Sequence[str]) -> dict[str, dict[str, Any]]:
    """By name, the encoding of each text that would be decoded otherwise today. Both readers know UTF-8 and UTF-16."""
    found: dict[str, dict[str, Any]] = {}
    for name, content in texts:
        if not is_utf8(content) and b"\0" not in content[:100]:
            old = _old_encoding(content, headings)
            found[name] = {"encoding": old}
            with suppress(EvoloadError):
                if content.decode(guess_encoding(name, content), "replace") == content.decode(old, "replace"):
                    del found[name]
    return found


def _old_encoding(content: bytes, headings: Sequence[str]) -> str:
    from charset_normalizer import from_bytes

    text = content.decode(errors="ignore")
    valid_bytes = len(text.encode())
    if valid_bytes - len(text) > 3 * (len(content) - valid_bytes):  # only a few stray bytes
        return "utf-8"
    for known in ([name.strip().casefold() for name in headings if not name.isascii()], _COMMON_WORDS):
        for page in _CODE_PAGES:
            if any(word in content[:5000].decode(page, errors="replace").casefold() for word in known):
                return page
    foreign = [line for line in content[:100_000].splitlines() if re.search(rb"[\x80-\xff]{4}", line)]
    best = from_bytes(b"\n".join(foreign)).best() if foreign else None
    return best.encoding if best else "cp1252"
