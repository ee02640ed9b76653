"""Small tools for writing rows: ids, bulk inserts, checksums and time."""

import json
import zlib
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, TypeVar

from sqlalchemy import Connection, insert, select, update

from hbtdb.records import Row
from hbtdb.store.tables import Base, Counter

_T = TypeVar("_T")


def new_ids(connection: Connection, table: type[Base], count: int = 1) -> range:
    """Ids that were never given out before. The caller holds the write lock."""
    name = table.__tablename__
    last = connection.scalar(select(Counter.last).where(Counter.name == name))
    if last is None:
        connection.execute(insert(Counter).values(name=name, last=count))
    else:
        connection.execute(update(Counter).where(Counter.name == name).values(last=last + count))
    return range((last or 0) + 1, (last or 0) + count + 1)


def insert_rows(connection: Connection, table: type[Base], rows: Sequence[Row]) -> None:
    if rows:
        connection.execute(insert(table), rows)


def in_parts(items: Sequence[_T], size: int = 500) -> Iterator[Sequence[_T]]:
    """Slices short enough for an IN clause."""
    return (items[start : start + size] for start in range(0, len(items), size))


def checksum(*parts: Any) -> int:
    """CRC-32 of stored values, the same before writing and after reading on either engine."""
    total = 0
    for part in parts:
        if isinstance(part, float):
            part = part + 0.0  # the engines do not keep the sign of zero
        if isinstance(part, dict):
            part = json.dumps(part, sort_keys=True)
        total = zlib.crc32(part if isinstance(part, bytes) else f"{part};".encode(), total)
    return total


def now() -> datetime:
    """UTC, stored with no zone."""
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)


def as_utc(stored: datetime) -> datetime:
    return stored.replace(tzinfo=UTC)
