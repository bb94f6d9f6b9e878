"""Tables that are given in memory, whichever library made them."""

from typing import Any

import pandas as pd

from evoload.core.errors import UnreadableFileError


def is_frame(value: object) -> bool:
    """Whether it is of pandas, or has the Arrow interface, as the tables of Polars, PyArrow and DuckDB do."""
    return isinstance(value, pd.DataFrame | pd.Series) or hasattr(value, "__arrow_c_stream__")


def to_pandas(frame: Any) -> pd.DataFrame | pd.Series:
    import pyarrow as pa

    try:
        return frame if isinstance(frame, pd.DataFrame | pd.Series) else pa.table(frame).to_pandas()
    except (pa.ArrowException, TypeError) as error:
        raise UnreadableFileError(
            f"This {type(frame).__name__} is no table. Give one with a time and a load."
        ) from error
