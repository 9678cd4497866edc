"""Compiles an inner kernel only as far as LLVM's IR.

numba optimises every function together with all that it calls, and generates machine code for the
lot, so deeply nested kernels are compiled many times over. Only an entry is ever run. Leaving the
others as IR, for the entry to link in, cuts the first start to a fraction.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkOnlyLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """A finished library has no machine code for numba to attach an environment to."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _LinkOnlyCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state: Any = self.state
        state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


_HOOKS = ("_optimize_final_module", "_finalize_final_module", "_ensure_finalized", "codegen")

#: A numba without these hooks compiles in its usual, slower way.
INNER_COMPILER = (
    _LinkOnlyCompiler if all(hasattr(JITCodeLibrary, hook) for hook in _HOOKS) else Compiler
)
