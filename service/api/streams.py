"""Streams."""

from typing import Annotated

from fastapi import Query, Request, Response

from service.api.context import Shared
from service.api.responses import fields_of, json_response, page_of
from service.api.routing import needs, new_router
from service.api.schemas.common import Collection, Paging, PathName
from service.api.schemas.streams import Stream, StreamRequest
from service.store import streams
from service.store.errors import check_limit

router = new_router("/v1/streams", "Streams")


@router.put("/{name}", response_model=Stream, responses={201: {"model": Stream}})
def put_stream(name: PathName, body: StreamRequest, context: Shared) -> Response:
    """Create a stream or redefine it. Once it has observations, its kind, unit and zone are fixed."""
    check_limit(context.settings, "max_stream_assets", len(body.asset_kinds), "assets in asset_kinds")
    with context.database.write() as connection:
        stream, created = streams.put_stream(connection, name, **body.model_dump())
    return json_response(fields_of(Stream, stream), 201 if created else 200)


@router.get("", response_model=Collection[Stream])
def list_streams(request: Request, paging: Annotated[Paging, Query()], context: Shared) -> Response:
    """Streams, by name."""
    with context.database.read() as connection:
        page = streams.list_streams(connection, paging.limit, paging.offset)
    return json_response(page_of(request, paging, page, lambda stream: fields_of(Stream, stream)))


@router.get("/{name}", response_model=Stream)
def get_stream(name: PathName, context: Shared) -> Response:
    """A stream's definition, assets and span."""
    with context.database.read() as connection:
        return json_response(fields_of(Stream, streams.get_stream(connection, name)))


@router.delete("/{name}", status_code=204, openapi_extra=needs("admin"))
def delete_stream(name: PathName, context: Shared) -> None:
    """Delete a stream and its observations. Its fits stay; a stream that a schedule uses gets a 409."""
    with context.database.write() as connection:
        streams.delete_stream(connection, name)
