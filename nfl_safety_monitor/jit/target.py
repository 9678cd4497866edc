"""The processor that kernels are compiled for, and numba's variables that choose another."""

from __future__ import annotations

import os

import llvmlite
from llvmlite import binding


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell them on every system.
        return ""


_CHOSEN = os.environ.get("NUMBA_CPU_NAME")

TRIPLE: str = binding.get_process_triple()
CPU: str = _CHOSEN or binding.get_host_cpu_name()
#: A processor that is chosen by name has the features of that name, and not this machine's.
FEATURES = os.environ.get("NUMBA_CPU_FEATURES", "" if _CHOSEN else _host_features())
CHECKS_BOUNDS = os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"

#: All that machine code depends on, apart from its source. Python's version is not part of it: the
#: code uses only Python's stable interface, and the offset of an array's fields, which follows from
#: the size of an object's header.
DESCRIPTION = repr(
    (TRIPLE, CPU, FEATURES, CHECKS_BOUNDS, llvmlite.__version__, object.__basicsize__)
)


def machine(*, optimising: bool) -> binding.TargetMachine:
    """LLVM's description of the processor. It generates full 64-bit addresses, since the loader may
    put a function's constants gigabytes away from it.
    """
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding.Target.from_triple(TRIPLE).create_target_machine(
        CPU, FEATURES, opt=3 * optimising, reloc="default", codemodel="large", jit=True
    )
