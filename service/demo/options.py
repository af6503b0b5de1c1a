"""The demo's flags. Each query parameter of the upload route is one of them."""

import argparse
import re
from pathlib import Path
from typing import get_args

from pydantic import ValidationError

from service.api.schemas.streams import Kind, Unit
from service.ingest import ReadOptions
from trustcore.errors import InputError


def _flag(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def as_flags(message: str) -> str:
    """A message about the upload route, with `?date_order=dmy` spelled `--date-order=dmy`."""
    return re.sub(r"\?([a-z_]+)=(\w)?", lambda at: _flag(at[1]) + (f"={at[2]}" if at[2] else ""), message)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        metavar="FILE",
        help="market data, in one file or one for each asset (default: S&P 500, NASDAQ, VIX and WTI)",
    )
    parser.add_argument(
        "--kind", choices=get_args(Kind), help="what the values are (default: judged from them)"
    )
    parser.add_argument("--unit", choices=get_args(Unit), help="of returns (default: judged from them)")
    parser.add_argument("--levels", metavar="A,B", help="assets that are levels (default: any named VIX)")
    parser.add_argument("--assets", metavar="A,B", help="the assets to fit (default: all, or six of many)")
    parser.add_argument("--exit", action="store_true", help="stop the service once the results are shown")
    parser.add_argument(
        "--data-dir", type=Path, metavar="DIR", help="keep the data here (default: discard it)"
    )
    reading = parser.add_argument_group("how a file is read")
    for name, field in ReadOptions.model_fields.items():
        description = (field.description or "").replace("%", "%%")
        if field.annotation is bool:
            reading.add_argument(_flag(name), action="store_const", const=True, help=description)
        else:
            reading.add_argument(_flag(name), help=description)


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    given = {name: getattr(arguments, name) for name in ReadOptions.model_fields}
    try:
        return ReadOptions(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{_flag(str(first['loc'][0]))}: {first['msg'].removeprefix('Value error, ')}."
        ) from None
