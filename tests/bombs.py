"""Small files that ask for gigabytes, and a program that offers each to evoload under a cap on memory.

    python bombs.py PROJECT FOLDER

It prints, as JSON, the outcome of each file of the folder by each way in.
"""

import bz2
import gzip
import io
import json
import lzma
import re
import resource
import struct
import sys
import time
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

CAP_BYTES = 300_000_000
ROW = b"2024-01-01T00:00:00Z,1\n"
MEGABYTE_OF_ROWS = ROW * (10**6 // len(ROW))


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def zip_that_understates(packed):
    """A member packed with bzip2, which says that it holds 100 bytes."""
    content = bytearray(zipped({"a.csv": packed}, zipfile.ZIP_STORED))
    for method_at in (8, content.rindex(b"PK\x01\x02") + 10):
        struct.pack_into("<H", content, method_at, zipfile.ZIP_BZIP2)
        struct.pack_into("<I", content, method_at + 14, 100)
    return bytes(content)


def parquet(columns, repeats=1, **options):
    table = pa.table(columns)
    with pq.ParquetWriter(buffer := io.BytesIO(), table.schema, **options) as writer:
        for _ in range(repeats):
            writer.write_table(table)
    return buffer.getvalue()


def ods(rows):
    spaces = "".join(f' xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    sheet = f'<office:spreadsheet><table:table table:name="s">{rows}</table:table></office:spreadsheet>'
    content = f"<office:document-content{spaces}><office:body>{sheet}</office:body></office:document-content>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest/>", "content.xml": content})


def ods_row(*cells, repeats=1):
    """Each cell is its text, or None, and how often it is repeated."""
    xml = "".join(
        f'<table:table-cell table:number-columns-repeated="{count}"'
        + (f' office:value-type="string"><text:p>{text}</text:p></table:table-cell>' if text else "/>")
        for text, count in cells
    )
    return f'<table:table-row table:number-rows-repeated="{repeats}">{xml}</table:table-row>'


def xlsx(rows, shared="x"):
    openpyxl.Workbook().save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as book:
        members = {name: book.read(name) for name in book.namelist()}
    members["xl/worksheets/sheet1.xml"] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    members["xl/sharedStrings.xml"] = f"<sst><si><t>{shared}</t></si></sst>"
    return zipped(members)


def xls(cells):
    """A BIFF8 workbook with a number at each row and column, in a compound file of one stream."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def opening(part):
        return record(0x809, struct.pack("<HH12x", 0x600, part))

    start = len(opening(5)) + 13 + 4
    stream = opening(5) + record(0x85, struct.pack("<IHBB", start, 0, 1, 0) + b"s") + record(0xA) + opening(0x10)
    stream += b"".join(record(0x203, struct.pack("<HHHd", *cell, 0, 1.0)) for cell in cells) + record(0xA)
    end, free = 0xFFFFFFFE, 0xFFFFFFFF
    head = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H10x", 0x3E, 3, 0xFFFE, 9, 6)
    head += struct.pack("<9I", 1, 1, 0, 4096, end, 0, end, 0, 0)
    chain = struct.pack("<10I", 0xFFFFFFFD, end, *range(3, 10), end)

    def entry(name, kind, child, first, size):
        facts = 2 * len(name) + 2, kind, 1, free, free, child, first, size
        return struct.pack("<64sHBB3I36xIQ", name.encode("utf-16-le"), *facts)

    folder = entry("Root Entry", 5, 1, end, 0) + entry("Workbook", 2, free, 2, 4096)
    return head.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + folder.ljust(512, b"\0") + stream.ljust(4096, b"\0")


def bombs():
    """By name. Those that start with `body` are within the limits for files, and past the service's."""
    gzipped, bzipped = gzip.compress(MEGABYTE_OF_ROWS), bz2.compress(b"0" * 40_000_000)
    ones = pa.repeat(1, 10**6)
    words = pa.DictionaryArray.from_arrays(pa.repeat(0, 10**5), ["x" * 10**5])
    first, stamp = ods_row(("a", 1)), '<c t="s"><v>0</v></c>'
    minutes = pd.date_range("2006-01-01", periods=500, freq="min", tz="UTC")
    sparse = [minute + pd.Timedelta(days=1600 * jump) for jump in range(5) for minute in minutes]
    return {
        "rows.gz": gzipped * 900,
        "body of rows.gz": gzipped * 25,
        "zeros.bz2": bzipped * 30,
        "rows.xz": lzma.compress(MEGABYTE_OF_ROWS, preset=0) * 900,
        "nested.gz": gzip.compress(zipped({"a.csv.gz": gzipped * 900})),
        "members.zip": zipped({f"{at}.csv.gz": gzipped * 5 for at in range(90)}),
        "body of many members.zip": zipped({f"{at}.csv": ROW for at in range(5000)}),
        "understated.zip": zip_that_understates(bzipped * 30),
        "short lines.gz": gzip.compress(ROW * 9 + b"1\n" * 4_000_000),
        "one wide row.csv": b"time,kW\n" + ROW * 90_000 + b"," * 1900,
        "wide headings.csv": b"time,kW" + b",a" * 1900 + b"\n" + ROW * 90_000,
        "padded rows.csv": b"time,kW\n" + ROW * 400_000 + b"," * 48,
        "spaces.csv": b"2024-01-01 1\n" * 300 + b"1 " * 4_500_000,
        "one line.csv": b"1," * 4_500_000,
        "huge grid.csv": ("time,kW\n" + "".join(f"{each.isoformat()},1\n" for each in sparse)).encode(),
        "rows.parquet": parquet({"time": ones, "kW": ones}, 45),
        "packed rows.parquet": parquet({"time": ones, "kW": ones}, 45, compression="zstd"),
        "dictionary.parquet": parquet({"time": words}),
        "text.parquet": parquet({"time": words}, store_schema=False),
        "lists.parquet": parquet({"time": pa.ListArray.from_arrays([0, 10**6], ones)}, 45),
        "far cell.ods": ods(first + ods_row((None, 1), repeats=90_000) + ods_row((None, 1000), ("b", 1))),
        "repeated cells.ods": ods(ods_row(("a", 1000), repeats=90_000)),
        "repeated text.ods": ods(ods_row(("a" * 10**5, 100), repeats=500)),
        "far cell.xlsx": xlsx("<row><c r='A1'><v>1</v></c></row><row><c r='ZZ200000'><v>1</v></c></row>"),
        "shared text.xlsx": xlsx(f"<row>{stamp * 50}</row>" * 1000, "x" * 10**5),
        "far cell.xls": xls([(0, 0), (65_535, 255)]),
        "elements.xml": b"<feed>" + b"<a/>" * 2_400_000 + b"</feed>",
        "body of blocks.xml": b"<feed>" + b"<IntervalBlock><IntervalReading/></IntervalBlock>" * 90_000 + b"</feed>",
        "body of channels.nem12": b"100,NEM12\n" + b"".join(b"200,%d,,,E1,,,kWh,720\n" % at for at in range(90_000)),
        "namespace.xml": b'<feed xmlns="%s">%s</feed>' % (b"x" * 10**5, b"".join(b"<a%d/>" % n for n in range(50_000))),
        "objects.json": b"[" + b"{}," * 3_000_000 + b"{}]",
        "arrays.json": b"[" + b"[]," * 3_000_000 + b"[]]",
        "keys.json": json.dumps([{f"k{at}": 0 for at in range(650_000)}]).encode(),
        "other keys.json": json.dumps([{f"key number {at}": 1} for at in range(300_000)]).encode(),
        "one wide row.json": json.dumps([[1_700_000_000, 1]] * 300_000 + [[1] * 1900]).encode(),
        "deep.json": b"[" * 50_000 + b"]" * 50_000,
    }


def _kilobytes(name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def main(root, folder):
    from starlette.testclient import TestClient

    from evoload import EvoloadError, read_meter
    from evoload.app.server.app import create_app
    from evoload.feeds.json_tables import parsed, table_of
    from evoload.project.layout import Project

    http = TestClient(create_app(Project(root)), base_url="http://127.0.0.1:8000")

    def posted(route, content):
        answer = http.post(route, content=content)
        return answer.status_code, answer.text

    def opened(file):
        try:
            table_of(parsed(file.read_bytes())) if file.suffix == ".json" else read_meter(file)
        except EvoloadError as error:
            return "refused", str(error)
        except Exception as error:
            return "crashed", repr(error)
        return "read", ""

    ways = {
        "readings": lambda file: posted("/readings", file.read_bytes()),
        "weather": lambda file: posted("/weather", file.read_bytes()),
        "file": opened,
    }
    for route in ("/readings", "/weather"):  # so that the libraries and their threads are there before the cap
        posted(route, b"time,a\n" + ROW * 3)
    resource.setrlimit(resource.RLIMIT_DATA, (1000 * _kilobytes("VmData") + 2 * CAP_BYTES, resource.RLIM_INFINITY))
    outcomes = {}
    files = sorted(folder.iterdir())
    # The two routes share the unpacking, so one bomb of each packed kind is enough for the second.
    for_weather = [*{file.suffix: file for file in files}.values(), *folder.glob("*.csv"), *folder.glob("*.json")]
    for file in files:
        for way in ways:
            if (way == "file" and file.name.startswith("body")) or (way == "weather" and file not in for_weather):
                continue
            Path("/proc/self/clear_refs").write_text("5")  # the peak starts again
            before, start = _kilobytes("VmRSS"), time.monotonic()
            status, said = ways[way](file)
            used = max(_kilobytes("VmHWM") - before, 0) * 1000
            outcomes[f"{file.name}, {way}"] = [status, said, used, round(time.monotonic() - start, 1)]
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
