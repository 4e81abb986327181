"""Reads the cells of a Parquet file."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from indexcalc.files.tables import limits
from indexcalc.files.tables.raw_cells import TYPED, Grid
from indexcalc.model.input_errors import Fault, InputError


def parquet_grid(name: str, data: bytes) -> Grid:
    """Returns the cells as text. Rows are numbered as they would be in CSV: the first is line 2."""
    try:
        table = _checked_table(name, data)
        columns = [_texts(column) for column in table.columns]
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(Fault(name, f"the Parquet file is damaged or cut short: {error}")) from None
    rows = len(columns[0]) if columns else 0
    return Grid((1, table.column_names), columns, np.arange(2, rows + 2, dtype=np.int32))


def _checked_table(name: str, data: bytes) -> pa.Table:
    facts = pq.read_metadata(pa.BufferReader(data))
    limits.check_shape(name, facts.num_rows, facts.num_columns)
    size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    limits.check_bytes(name, size, limits.MAX_UNPACKED_BYTES, "its unpacked size")
    # As dictionaries, so that one long text in every row is measured before it is copied to each.
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=range(facts.num_columns))
    table = file.read(use_threads=False)
    size = sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks)
    limits.check_bytes(name, size, limits.MAX_UNPACKED_BYTES, "its unpacked size")
    return table


def _is_text(kind: pa.DataType) -> bool:
    return "string" in str(kind) or "binary" in str(kind)


def _text_bytes(chunk: Any) -> int:
    if not pa.types.is_dictionary(chunk.type) or not _is_text(chunk.type.value_type):
        return 0
    return int(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0)


def _texts(column: Any) -> Any:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_nested(column.type):
        return pc.if_else(column.is_valid(), "(a list or record)", "")
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    texts = column.cast(pa.string())
    if pa.types.is_boolean(column.type):
        texts = pc.utf8_upper(texts)
    elif not _is_text(column.type):
        texts = pc.binary_join_element_wise(TYPED, texts, "")
    return texts.fill_null("")
