"""From a unit to an object file: translate it, link what it calls, and optimise once."""

from __future__ import annotations

import ctypes

from llvmlite import binding

from nfl_safety_monitor.jit import target
from nfl_safety_monitor.jit.backend import hooks
from nfl_safety_monitor.jit.backend.translation import translate
from nfl_safety_monitor.jit.backend.wrapper import write_wrapper
from nfl_safety_monitor.jit.compiler import Role, Unit


def compile_unit(unit: Unit) -> bytes:
    """The unit's object file, which exports one function under the unit's name."""
    compiled = translate(unit)
    module = hooks.linked(compiled)
    if unit.role is Role.ENTRY:
        module.link_in(binding.parse_assembly(write_wrapper(unit.name, compiled)))
    else:
        module.get_function(hooks.symbol_of(compiled)).name = unit.name
    for each in (*module.functions, *module.global_variables):
        if not each.is_declaration and each.name != unit.name:
            each.linkage = "internal"  # So a copy that was inlined everywhere is dropped.
    machine = target.machine(optimising=True)
    # The higher levels take longer, and no kernel ran faster for them.
    options = binding.create_pipeline_tuning_options(speed_level=1)
    # Most loops are a few turns long, and the others are written in lanes.
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    module.verify()
    _check_self_contained(module)
    return bytes(machine.emit_object(module))


def _check_self_contained(module: binding.ModuleRef) -> None:
    """Refuses code that needs a symbol of numba's. It will run in a process without numba, which a
    missing symbol would abort.
    """
    for each in (*module.functions, *module.global_variables):
        is_known = each.name.startswith(("llvm.", "slot.")) or hasattr(ctypes.pythonapi, each.name)
        if (each.is_declaration and not is_known) or each.name.startswith("numba.dynamic"):
            raise TypeError(f"it needs {each.name}, which only numba's own process has")
