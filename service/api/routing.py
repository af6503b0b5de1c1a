"""What every route does before its own work: check the scope, refuse unknown parameters, read the JSON."""

from collections.abc import Callable, Coroutine
from difflib import get_close_matches
from typing import Any

import pydantic_core
from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError

from service.api.context import context_of
from service.api.gateway import is_public
from service.api.problems import MEDIA_TYPE, Problem, setting_name
from trustcore.errors import InputError

_SHORT_BODY_BYTES = 2**16
_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
_FAILURES: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "The request was refused; `detail` names the cause.", "content": _PROBLEM},
    503: {"description": "The database is not answering; see `Retry-After`.", "content": _PROBLEM},
}


def needs(scope: str) -> dict[str, Any]:
    """The `openapi_extra` of a route whose scope is not the usual one: read for GET, otherwise write."""
    return {"x-scope": scope}


async def read_body(request: Request, limit: str) -> bytes:
    """The body, unless it is longer than the setting named `limit`."""
    allowed = getattr(context_of(request).settings, limit)
    chunks, size = [], 0
    if int(request.headers.get("content-length") or 0) <= allowed:
        async for chunk in request.stream():
            chunks.append(chunk)
            if (size := size + len(chunk)) > allowed:
                break
        else:
            return b"".join(chunks)
    raise Problem(413, f"The body is past the limit of {allowed} bytes ({setting_name(limit)}).")


class _JsonRequest(Request):
    """A body taken as JSON whatever its Content-Type says, since curl's default is wrong."""

    def __init__(self, request: Request, body: bytes) -> None:
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        super().__init__({**request.scope, "headers": headers}, request.receive)
        self._body = body.removeprefix(b"\xef\xbb\xbf") or b"{}"
        try:
            # NaN is let through here so that validation can name its field.
            self._json = pydantic_core.from_json(self._body, allow_inf_nan=True)
        except ValueError as error:
            raise InputError(f"The body is not valid JSON: {error}.") from None


class Route(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        extra = options.get("openapi_extra") or {}
        if not is_public(path):
            usual = "read" if "GET" in options["methods"] else "write"
            extra = {**needs(usual), "security": [{"key": []}], **extra}
        self._scope = extra.get("x-scope")
        options.update(openapi_extra=extra, strict_content_type=False)
        super().__init__(path, endpoint, **options)

    def _query_names(self) -> set[str]:
        names: set[str] = set()
        for dependant in (self.dependant, *self.dependant.dependencies):
            for field in dependant.query_params:
                model = field.field_info.annotation
                grouped = isinstance(model, type) and issubclass(model, BaseModel)
                names |= set(model.model_fields) if model and grouped else {field.alias}
        return names

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer, known = super().get_route_handler(), self._query_names()
        if self._scope is None:
            return answer

        async def checked(request: Request) -> Response:
            access = request.scope["access"]
            if access.keys_required and not access.allows(self._scope):
                raise Problem(403, f"This needs the {self._scope} scope, and the key has {access.scope}.")
            # A misspelt as_of or dry_run must not pass for a request without it.
            if request.scope["query_string"] and (unknown := request.query_params.keys() - known):
                raise InputError(_unknown_parameter(min(unknown), known))
            body = b"" if self.body_field is None else await read_body(request, "max_json_bytes")
            if (response := await self.shortcut(request, body)) is not None:
                return response
            return await answer(request if self.body_field is None else _JsonRequest(request, body))

        return checked

    async def shortcut(self, request: Request, body: bytes) -> Response | None:
        return None


class QuickRoute(Route):
    """For an async endpoint of one dependency on the path, an optional `body`, and query parameters with defaults.

    FastAPI takes longer to work out the arguments than these endpoints take to answer. It still takes any
    request with a query, or with a body that is long or invalid.
    """

    async def shortcut(self, request: Request, body: bytes) -> Response | None:
        if request.scope["query_string"] or len(body) > _SHORT_BODY_BYTES:
            return None
        dependency: Any = self.dependant.dependencies[0]
        arguments = {dependency.name: await dependency.call(request, **request.path_params)}
        if self.body_field is not None:
            model: Any = self.body_field.field_info.annotation
            try:
                arguments["body"] = model.model_validate_json(body)
            except ValidationError:
                return None
        return await self.endpoint(**arguments)


def _unknown_parameter(name: str, known: set[str]) -> str:
    close = get_close_matches(name[:100], known, n=1)
    hint = f"Did you mean {close[0]}?" if close else f"It takes: {', '.join(sorted(known)) or 'none'}."
    return f"This route has no query parameter {name[:100]!r}. {hint}"


def new_router(prefix: str, tag: str) -> APIRouter:
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        route_class=Route,
        responses=_FAILURES,
        generate_unique_id_function=lambda route: f"{tag.lower()}_{route.name}",
    )
