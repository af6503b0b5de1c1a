"""The one way kernels are compiled: serial, without the GIL, and cached on disk.

numba's own cache misses a change to a callee in another file, and cannot write inside a read-only install. Each
module's cache therefore lives in a writable folder named after its source and that of every kernel module it uses.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from trustcore.kernels.deferred import DEFERRED_PIPELINE

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = "trustcore.kernels."
_IMPORT = re.compile(rf"^from {re.escape(_PACKAGE)}([\w.]+) import", re.MULTILINE)
# Reordering lets loops vectorise; NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _cache_root() -> Path:
    chosen = os.environ.get("TRUSTRISK_CACHE_DIR")
    root = Path(
        chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "trustrisk")
    )
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        # The cache holds code, so the fallback must be a folder that nobody else can write to.
        return Path(tempfile.mkdtemp(prefix="trustrisk-kernels-"))
    return root


@cache
def _source_digest(module: str) -> str:
    source = Path(__file__).parent.joinpath(*module.split(".")).with_suffix(".py").read_text(encoding="utf-8")
    imported = "".join(_source_digest(name) for name in _IMPORT.findall(source))
    return hashlib.sha256((numba.__version__ + source + imported).encode()).hexdigest()[:16]


def _compile(function: Function, **options: Any) -> Function:
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _source_digest(function.__module__.removeprefix(_PACKAGE)))
    try:
        compiled = numba.njit(**(_OPTIONS | options))(function)
    finally:
        numba.config.CACHE_DIR = previous
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict floating-point order."""
    return _compile(function, cache=True)


def vector_kernel(function: Function) -> Function:
    """Compile with sums reordered and multiply-adds fused, so that loops over rows vectorise."""
    return _compile(function, cache=True, fastmath=_REORDER)


def inline_kernel(function: Function) -> Function:
    """Compile a small scalar function that disappears into its callers' loops."""
    return _compile(function, forceinline=True, fastmath={"contract"})


def inner_kernel(function: Function) -> Function:
    """Like `vector_kernel`, but compiled only as part of its callers, which is quicker. Python runs it uncompiled."""
    register = register_jitable(**_OPTIONS, fastmath=_REORDER, pipeline_class=DEFERRED_PIPELINE)
    return cast(Function, register(function))


def callback_kernel(function: Function) -> Function:
    """Like `vector_kernel`, and it can also be passed to another kernel as an argument."""
    return _compile(function, cache=True, fastmath=_REORDER, no_cfunc_wrapper=False)
