"""The tables that users give and get. There is one tolerant reader and one writer."""

from sonoquake_schemas.tables.inputs import (
    CatalogRow,
    LabelRow,
    PickRow,
    read_catalog,
    read_labels,
    read_picks,
    read_velocity,
)
from sonoquake_schemas.tables.outputs import (
    table_text,
    write_events,
    write_labels,
    write_picks,
    write_table,
    write_verdicts,
)
from sonoquake_schemas.tables.reader import read_table
from sonoquake_schemas.tables.rows import Row

__all__ = [
    "CatalogRow",
    "LabelRow",
    "PickRow",
    "Row",
    "read_catalog",
    "read_labels",
    "read_picks",
    "read_table",
    "read_velocity",
    "table_text",
    "write_events",
    "write_labels",
    "write_picks",
    "write_table",
    "write_verdicts",
]
