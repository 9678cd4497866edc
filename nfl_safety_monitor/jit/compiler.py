"""The decorators that mark kernels, and `prepare`, which makes them ready to run.

Kernels are built without an allocator, so none can allocate, and without fast-math, so NaN and
infinity keep their meaning.

Python calls an `entry`. All other kernels are called only by kernels. An `entry` or a `part` is a
*unit*: it is compiled and cached by itself, with a copy of every `kernel` and `inlined` function
that it calls. Its annotations are its machine types, so it declares arrays as `record.Vector`,
`record.Matrix` and so on. A large kernel with several callers is best made a part, which is
compiled only once, and in parallel with its callers.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar, cast, get_type_hints

from nfl_safety_monitor.jit import cache, loader, workers

Function = TypeVar("Function", bound=Callable[..., Any])

_LOADING = threading.RLock()


class Role(Enum):
    """Which of the decorators below marked a function."""

    PRIMITIVE, KERNEL, INLINED, PART, OPTIONAL_PART, ENTRY = range(6)


class Kernel:
    """A Python function that is only ever run as machine code."""

    def __init__(self, function: Callable[..., Any], role: Role) -> None:
        self.__doc__ = function.__doc__
        self.function, self.role = function, role
        self.name = f"{function.__module__}.{function.__name__}"

    @cached_property
    def callees(self) -> list[Kernel]:
        """The kernels that this one's code names, directly or as members of a module."""
        names, scope = self.function.__code__.co_names, self.function.__globals__
        values = [scope.get(name) for name in names]
        modules = [vars(each) for each in values if isinstance(each, ModuleType)]
        values += [module.get(name) for module in modules for name in names]
        return [each for each in values if isinstance(each, Kernel)]


class Unit(Kernel):
    """An entry or a part: a kernel that is compiled, cached and loaded by itself."""

    def __init__(self, function: Callable[..., Any], role: Role) -> None:
        super().__init__(function, role)
        #: Taken now, so that it is that of the source which was imported.
        self.key = cache.key_of(function)
        self.is_loaded = False
        #: Where other units find a part's machine code.
        self.slot = loader.Slot(self.name, lambda: prepare([self]))
        self._run: Callable[..., Any] = self._prepare_and_run

    def __call__(self, *arguments: Any) -> Any:
        return self._run(*arguments)

    @cached_property
    def hints(self) -> dict[str, Any]:
        """The annotation of each argument, and then that of the result."""
        hints = get_type_hints(self.function, include_extras=True)
        hints["return"] = hints.pop("return")
        return hints

    @cached_property
    def contents(self) -> list[Kernel]:
        """This unit, the kernels that are compiled into it, and the parts that those call."""
        found: list[Kernel] = [self]
        for each in found:
            if each is self or not is_part(each):
                found += [x for x in dict.fromkeys(each.callees) if x not in found]
        return found

    @property
    def size(self) -> int:
        """The length of its bytecode, as an estimate of how long it takes to compile."""
        own = [each for each in self.contents if each is self or not is_part(each)]
        return sum(len(each.function.__code__.co_code) for each in own)

    def load(self, code: bytes) -> None:
        """Loads its object file: an entry becomes callable, and a part fills its slot."""
        slots = [each.slot for each in self.contents if isinstance(each, Unit)]
        address = loader.load(self.name, code, slots)
        if self.role is Role.ENTRY:
            self._run = loader.python_function(self.name, address, list(self.hints.values())[:-1])
        else:
            self.slot.address.value = address
        self.is_loaded = True

    def _prepare_and_run(self, *arguments: Any) -> Any:
        if self.role is not Role.ENTRY:
            raise TypeError(f"only kernels can call {self.name}")
        prepare([self])
        return self._run(*arguments)


def primitive(function: Function) -> Function:
    """A function without a body, whose machine code `backend.primitives` writes."""
    return cast(Function, Kernel(function, Role.PRIMITIVE))


def kernel(function: Function) -> Function:
    """A function that only other kernels call."""
    return cast(Function, Kernel(function, Role.KERNEL))


def inlined(function: Function) -> Function:
    """A small function whose body replaces each call of it."""
    return cast(Function, Kernel(function, Role.INLINED))


def part(function: Function) -> Function:
    """A kernel that is compiled once for all its callers, and is prepared with any of them."""
    return cast(Function, Unit(function, Role.PART))


def optional_part(function: Function) -> Function:
    """A part that only some scenarios reach. It is not prepared with its callers, so code that
    needs it passes it to `prepare`.
    """
    return cast(Function, Unit(function, Role.OPTIONAL_PART))


def entry(function: Function) -> Function:
    """A kernel that Python calls. It releases the GIL, so other threads run while it does."""
    return cast(Function, Unit(function, Role.ENTRY))


def is_part(function: Kernel) -> bool:
    return function.role in (Role.PART, Role.OPTIONAL_PART)


def prepare(wanted: Iterable[object], report: workers.Report = workers.print_progress) -> int:
    """Loads the given units, and all units of the given modules. Returns how many of them had to be
    compiled first.

    A unit that nobody prepares is loaded by its first call, which then waits for the compiler.
    """
    with _LOADING:
        units = [each for each in units_of(wanted) if not each.is_loaded]
        codes = {each.key: code for each in units if (code := cache.read(each.key))}
        missing = sorted((x for x in units if x.key not in codes), key=lambda x: -x.size)
        if missing:
            codes |= workers.compile_all([(each.name, each.key) for each in missing], report)
        for each in units:
            each.load(codes[each.key])
        return len(missing)


def is_cached(wanted: Iterable[object]) -> bool:
    """Whether `prepare` would find all of these without compiling."""
    return all(cache.read(each.key) for each in units_of(wanted))


def units_of(wanted: Iterable[object]) -> list[Unit]:
    """The given units and those of the given modules, with every part that they call and that is
    not optional.
    """
    found = list(dict.fromkeys(_named_units(wanted)))
    for each in found:
        parts = [x for x in each.contents if isinstance(x, Unit) and x.role is Role.PART]
        found += [x for x in parts if x not in found]
    return found


def _named_units(wanted: Iterable[object]) -> Iterator[Unit]:
    for each in wanted:
        if isinstance(each, ModuleType):
            own = [x for x in vars(each).values() if isinstance(x, Unit)]
            yield from (x for x in own if x.function.__module__ == each.__name__)
        elif isinstance(each, Unit):
            yield each
        else:
            raise TypeError(f"{each!r} is neither a unit nor a module")
