"""Serves the page, its modules and the script that the plotly package bundles."""

import re
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from starlette.exceptions import HTTPException

_FOLDER = Path(__file__).parent
_PLOTLY = Path(str(distribution("plotly").locate_file("plotly/package_data/plotly.min.js")))
# Plotly makes an empty style element and attribute, and fills them through the DOM.
# This is the hash of that emptiness.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; "
    f"style-src-attr 'unsafe-hashes' {_EMPTY_STYLE}; img-src 'self' data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    # Revalidated on each load, so that modules of two releases never meet.
    "Cache-Control": "no-cache",
}


@cache
def _page() -> str:
    # Plotly inlines a style sheet for maps, which the policy forbids, unless an element already has its id.
    ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', _PLOTLY.read_bytes())
    stand_ins = "".join(f'<template id="{each.decode()}"></template>' for each in ids)
    return (_FOLDER / "index.html").read_text("utf-8").replace("</body>", f"{stand_ins}</body>")


def mount_dashboard(app: FastAPI) -> None:
    """Adds `GET /` and the files under `/static/`."""
    static = _FOLDER / "static"
    files = {path.relative_to(static).as_posix(): path for path in static.rglob("*") if path.is_file()}
    files["plotly.min.js"] = _PLOTLY
    conditional = StaticFiles()

    def page(_: Request) -> Response:
        return HTMLResponse(_page(), headers=_HEADERS)

    def file(request: Request) -> Response:
        path = files.get(request.path_params["name"])
        if path is None:
            raise HTTPException(404)
        response = conditional.file_response(path, path.stat(), request.scope)
        response.headers.update(_HEADERS)
        return response

    app.router.add_route("/", page, include_in_schema=False)
    app.router.add_route("/static/{name:path}", file, include_in_schema=False)
