"""numba still has the private parts that `jit/backend/hooks.py` uses, and they still work.

The hooks change numba for the whole process, so this file runs its checks in a new one.
"""

import subprocess
import sys
from importlib.metadata import version
from operator import attrgetter


def test_numbas_private_parts_are_as_the_hooks_expect():
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, (
        f"numba {version('numba')} has changed a private part that the kernels' compiler uses; "
        f"adapt nfl_safety_monitor/jit/backend/hooks.py to it:\n{done.stderr}"
    )


def check_overridden_names():
    """Overriding a name that numba no longer has would raise no error, and have no effect."""
    from numba.core import codegen, compiler, registry

    attrgetter("_optimize_functions", "finalize", "get_pointer_to_function", "codegen")(
        codegen.JITCodeLibrary
    )
    attrgetter("_library_class")(codegen.JITCPUCodegen)
    attrgetter("define_pipelines")(compiler.CompilerBase)
    attrgetter("get_call_template")(registry.CPUDispatcher)
    attrgetter("get_function_type", "call_function", "return_status_propagate", "return_exc")(
        registry.cpu_target.target_context.call_conv
    )


def check_effects():
    from numba import types

    from nfl_safety_monitor.jit.backend import hooks

    hooks.install()
    inner = hooks.dispatcher(lambda x, n: x * n, inline=False)
    outer = hooks.dispatcher(lambda x: inner(x, 2) + inner(x, 3), inline=False)
    outer.compile(types.float64(types.float64))
    (compiled,), callees = outer.overloads.values(), list(inner.overloads.values())
    assert len(callees) == 1, "a function is compiled again for each constant argument"
    callee = hooks.symbol_of(callees[0])
    alone, linked = compiled.library.get_function(callee), hooks.linked(compiled)
    assert alone.is_declaration, "numba links a function with its callees by itself"
    assert not linked.get_function(callee).is_declaration, "`linked` misses a callee"
    assert hooks.declare(compiled.target_context.create_module("other"), compiled).is_declaration


if __name__ == "__main__":
    check_overridden_names()
    check_effects()
