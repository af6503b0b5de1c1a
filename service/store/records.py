"""Rows as typed records, singly and in pages."""

import uuid
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

from sqlalchemy import Connection, Row, Select, func, select

Record = TypeVar("Record")


@dataclass(frozen=True)
class Page(Generic[Record]):
    items: list[Record]
    total: int


def new_id() -> str:
    return uuid.uuid4().hex


def record(kind: type[Record], row: Row[Any]) -> Record:
    """Fill a dataclass from the row's columns of the same names."""
    columns = row._mapping
    return kind(**{field.name: columns[field.name] for field in fields(kind)})  # type: ignore[arg-type]


def page(
    connection: Connection, kind: type[Record], query: Select[Any], limit: int, offset: int
) -> Page[Record]:
    total = connection.execute(select(func.count()).select_from(query.order_by(None).subquery())).scalar_one()
    rows = connection.execute(query.limit(min(limit, total)).offset(min(offset, total)))
    return Page([record(kind, row) for row in rows], total)
