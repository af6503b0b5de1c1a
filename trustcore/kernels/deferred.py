"""A numba pipeline for functions that only other kernels call.

numba optimises and generates code for every function, then does so again inside each caller, up the whole chain.
Handing callers the unoptimised code leaves one pass, at the entry point, and halves the compile time. This leans on
numba's internals, so any release that it has not been tested with takes the ordinary pipeline.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED_RELEASES = {(0, 68)}


class _LinkOnlyLibrary(JITCodeLibrary):
    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        # numba writes to the function's environment variable, so the engine gets that and no code.
        code = self._final_module
        self._final_module = llvm.parse_assembly(str(self._codegen._create_empty_module(self.name)))
        names = [variable.name for variable in code.global_variables if "NumbaEnv" in variable.name]
        stub = llvm.parse_assembly("\n".join(f'@"{name}" = common global ptr null' for name in names))
        self._final_module.link_in(stub)
        super()._finalize_final_module()
        self._final_module = code


class _LinkOnlyCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


DEFERRED_PIPELINE = _LinkOnlyCompiler if numba.version_info.short in _TESTED_RELEASES else Compiler
