"""A program that opens a workbook or Parquet under a cap on memory, and prints how much it holds.

Their parsers allocate whatever a file asks for, and the one for workbooks ends the process when it cannot. So a file is
tried here before evoload itself opens it. This imports nothing of evoload, to start quickly.

    python trial.py sheet|parquet MEMORY_BYTES SECONDS MOST_CELLS < FILE

It prints the rows, the cells and the bytes of their values. It stops counting once it is past MOST_CELLS.
"""

import io
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

DAMAGED, OUT_OF_MEMORY = 65, 66
"""Exit statuses."""
_BATCH_ROWS = 8192


def _sheets(file: IO[bytes], most_cells: int) -> Iterator[tuple[int, int, int]]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(file)
    for name in book.sheet_names:
        sheet = book.get_sheet_by_name(name)
        cells = sheet.height * sheet.width
        rows = sheet.to_python() if cells <= most_cells else []
        yield sheet.height, cells, sum(len(cell) for row in rows for cell in row if isinstance(cell, str))


def _batches(file: IO[bytes], most_cells: int) -> Iterator[tuple[int, int, int]]:
    import pyarrow as pa
    import pyarrow.parquet

    for batch in pyarrow.parquet.ParquetFile(file, pre_buffer=False).iter_batches(_BATCH_ROWS, use_threads=False):
        columns = (each.dictionary_decode() if pa.types.is_dictionary(each.type) else each for each in batch.columns)
        yield len(batch), len(batch) * batch.num_columns, sum(column.nbytes for column in columns)


def main(kind: str, memory_bytes: int, seconds: int, most_cells: int) -> int:
    with suppress(ImportError, ValueError, OSError):  # the system has no such caps, or has lower ones already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
        resource.setrlimit(resource.RLIMIT_DATA, (memory_bytes, memory_bytes))
    file = sys.stdin.buffer if sys.stdin.buffer.seekable() else io.BytesIO(sys.stdin.buffer.read())
    totals = [0, 0, 0]
    try:
        for counts in (_sheets if kind == "sheet" else _batches)(file, most_cells):
            totals = [total + count for total, count in zip(totals, counts, strict=True)]
            if totals[1] > most_cells or totals[2] > memory_bytes:
                break
    except MemoryError:
        return OUT_OF_MEMORY
    except ImportError:
        raise
    except BaseException as error:  # a panic in the Rust parser is no Exception
        # That parser has a limit on cells of its own, and no type of error for it.
        return OUT_OF_MEMORY if "limit exceeded" in str(error) else DAMAGED
    print(*totals)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], *map(int, sys.argv[2:])))
