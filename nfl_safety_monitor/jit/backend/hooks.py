"""All uses of numba's private parts. They make it stop at LLVM's IR, for which it has no option.

Left alone, numba links each function with all that it calls, optimises the lot twice and generates
machine code, so a kernel at the depth of ten calls is compiled ten times over. It also compiles a
copy for each constant that a function is called with.

`test/jit/test_numba_hooks.py` says which of these parts a new release of numba has changed.
"""

from __future__ import annotations

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.registry import CPUDispatcher, cpu_target

#: Passes for closures, `with`, expressions of whole arrays and the like, which no kernel has.
_NEEDLESS_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.InlineInlinables,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.DeadBranchPrune,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.AnnotateTypes,
)


class _UnlinkedLibrary(JITCodeLibrary):
    """Holds one function's IR and lists the libraries that it calls. It neither optimises, links
    nor generates code.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    @property
    def codegen(self) -> Any:
        """A finished library has no machine code for numba to attach an environment to."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _ShortPipeline(CompilerBase):
    """numba's usual passes, without `_NEEDLESS_PASSES`."""

    def define_pipelines(self) -> Any:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]


class _Dispatcher(CPUDispatcher):
    """Compiles a function once for each signature, and not again for each constant argument."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


def install() -> None:
    """Makes numba stop at the IR. After this, it can run nothing in this process."""
    JITCPUCodegen._library_class = _UnlinkedLibrary
    refresh()


def refresh() -> None:
    """Makes numba take in the types and operations that were declared so far."""
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()


def dispatcher(function: Callable[..., Any], *, inline: bool) -> Any:
    """As `numba.njit`, without an allocator or a Python wrapper. Division by zero gives infinity or
    NaN.
    """
    options = {"nopython": True, "error_model": "numpy", "_nrt": False, "forceinline": inline}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _Dispatcher(function, {}, options, _ShortPipeline)


def type_of_global(value: object) -> Any:
    return cpu_target.typing_context.resolve_value_type(value)


def linked(compiled: Any) -> binding.ModuleRef:
    """The IR of a compiled function, and of all that it calls."""
    libraries, module = [compiled.library], compiled.library._final_module.clone()
    for library in libraries:
        libraries += [x for x in dict.fromkeys(library._linking_libraries) if x not in libraries]
    for library in libraries[1:]:
        module.link_in(library._final_module, preserve=True)
    return module


def symbol_of(compiled: Any) -> str:
    """The name of a compiled function in its IR."""
    return str(compiled.fndesc.mangled_name)


def declare(module: Any, compiled: Any) -> Any:
    """Declares a compiled function in another module of IR, which can then `call` it."""
    return compiled.target_context.declare_function(module, compiled.fndesc)


def call(context: Any, builder: Any, function: Any, signature: Any, args: Any) -> tuple[Any, Any]:
    """Calls a function pointer by numba's calling convention. Returns the status, which says
    whether it raised, and the result.
    """
    convention, result = context.call_conv, signature.return_type
    pointer = convention.get_function_type(result, signature.args).as_pointer()
    callee = builder.bitcast(function, pointer)
    status, value = convention.call_function(builder, callee, result, signature.args, args)
    return status, value


def return_status(context: Any, builder: Any, status: Any) -> None:
    """Leaves the present function with the exception that a `call` reported."""
    context.call_conv.return_status_propagate(builder, status)


def return_error(context: Any, builder: Any) -> None:
    """Leaves the present function as if it had raised."""
    context.call_conv.return_exc(builder)
