"""Coverage-guided fuzzing of evoload's own parsers. It needs `pip install atheris`, and is no part of the tests.

    python scripts/fuzz.py CORPUS_FOLDER [-max_total_time=600] [-timeout=10] [-rss_limit_mb=2000]

Put small meter files, NEM12, Green Button and JSON replies into the folder first. Any outcome but a meter or an
`EvoloadError` stops it, and the input is written to a file.
"""

import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["evoload"]):
    from evoload import EvoloadError, read_meter
    from evoload.feeds.json_tables import parsed, table_of

FILE = Path(tempfile.mkdtemp(), "export")


def read(content: bytes) -> None:
    with suppress(EvoloadError):
        if content.lstrip().startswith((b"{", b"[")):
            with suppress(ValueError):  # a source reports that as a bad reply
                table_of(parsed(content))
        else:
            FILE.write_bytes(content)
            read_meter(FILE, timezone="Europe/Berlin", accept=["guessed-unit"])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
