"""Kernels are called safely, compiled once for their source, and ready before they are needed."""

import json
import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from small_kernels import Counter, Other, halved, mixed

import nfl_safety_monitor
from nfl_safety_monitor.cli.main import main
from nfl_safety_monitor.examples import example_names
from nfl_safety_monitor.jit import cache, workers
from nfl_safety_monitor.jit.compiler import units_of
from nfl_safety_monitor.monitor.kernels import every_kernel

ROWS = np.array([[1.0, 2.0], [3.0, 4.0]])


def test_arguments_and_results_cross_unchanged():
    counter, out = Counter(count=2**60), np.zeros(2)
    assert mixed(counter, ROWS, (4, 1), False, out) == (2**60 + 1, 0.5)
    assert (counter.count, out.tolist()) == (2**60 + 1, [0.5, 1.0])
    assert mixed(counter, ROWS, (0.0, 0), False, out)[1] == math.inf


def test_a_part_that_nobody_asked_for_is_loaded_by_its_first_call():
    assert mixed(Counter(), ROWS, (4.0, 0), True, np.zeros(2)) == (0, 1.0)
    assert halved.is_loaded


@pytest.mark.parametrize(
    ("place", "wrong"),
    [
        (0, Other()),
        (0, None),
        (1, ROWS.T),
        (1, ROWS[0]),
        (1, ROWS.astype(np.float32)),
        (1, ROWS.astype(np.int64)),
        (1, ROWS.astype(">f8")),
        (1, ROWS.tolist()),
        (2, (1.0,)),
        (2, (1.0, 0.5)),
        (4, np.zeros(4)[::2]),
    ],
)
def test_an_argument_of_another_type_is_refused_before_anything_is_written(place, wrong):
    counter = Counter()
    arguments = [counter, ROWS, (1.0, 1), False, np.zeros(2)]
    arguments[place] = wrong
    with pytest.raises(TypeError):
        mixed(*arguments)
    assert counter.count == 0


def test_an_exception_in_a_kernel_reaches_python():
    with pytest.raises(RuntimeError, match="mixed raised"):
        mixed(Counter(), ROWS, (1.0, -1), False, np.zeros(2))


def python(program, folder, **variables):
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=folder, env=os.environ | variables, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


KEY = (
    "import json; from nfl_safety_monitor.space.scans.free_ground import set_margins; "
    "print(json.dumps(set_margins.key))"
)


def test_the_key_follows_the_source_and_the_processor_and_not_the_place(tmp_path):
    from nfl_safety_monitor.space.scans.free_ground import set_margins

    package = tmp_path / "nfl_safety_monitor"
    ignored = shutil.ignore_patterns("__pycache__", "examples")
    shutil.copytree(Path(nfl_safety_monitor.__file__).parent, package, ignore=ignored)
    with (package / "cli/verify.py").open("a") as unrelated:
        unrelated.write("#\n")
    assert (
        python(KEY, tmp_path) == set_margins.key != python(KEY, tmp_path, NUMBA_CPU_NAME="generic")
    )
    # The search does not import this module, but `sweep` does, as a member of its package.
    with (package / "reach/forward/segments.py").open("a") as imported:
        imported.write("#\n")
    assert python(KEY, tmp_path) != set_margins.key


def test_a_module_that_moves_unchanged_gets_a_new_key(tmp_path):
    for folder in ("before", "after"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "same.py").write_text("def kernel(): pass")
    code = (
        "import json, before.same, after.same; from nfl_safety_monitor.jit.cache import key_of; "
        "print(json.dumps([key_of(before.same.kernel), key_of(after.same.kernel)]))"
    )
    before, after = python(code, tmp_path)
    assert before != after


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(cache, "_usual_folder", lambda: tmp_path)
    return tmp_path


def test_a_damaged_or_misnamed_file_counts_as_missing(own_cache):
    cache.write("one", b"code")
    assert cache.read("one") == b"code"
    shutil.copy(own_cache / "one", own_cache / "other")
    (own_cache / "one").write_bytes((own_cache / "one").read_bytes()[:-1])
    assert cache.read("one") is cache.read("other") is None


def test_a_cache_that_cannot_be_written_is_still_read(own_cache, monkeypatch):
    cache.write("one", b"code")
    monkeypatch.setattr(cache, "cache_root", lambda: None)
    assert cache.read("one") == b"code"


def test_it_waits_for_whoever_compiles_the_same_and_says_so(own_cache, monkeypatch):
    monkeypatch.setattr(workers, "_FIRST_REPORT", 0.01)
    reports = []

    def report(done, total, _):
        reports.append((done, total))
        cache.write("key", b"theirs")

    with cache.claimed("key") as is_ours:
        assert is_ours
        assert workers.compile_all([("no.such", "key")], report) == {"key": b"theirs"}
    assert reports == [(0, 1), (1, 1)]


def test_source_that_has_changed_since_its_import_is_not_compiled(own_cache):
    with pytest.raises(workers.CompileError, match="has changed since it was imported"):
        workers.compile_all([(mixed.name, "another-key")], lambda *_: None)
    assert not list(own_cache.iterdir())


def test_compile_covers_every_kernel_or_only_a_scenarios(capsys):
    counts = []
    for names in ([], ["double_integrator"]):
        assert main(["compile", "--json", *names]) == 0
        counts.append(json.loads(capsys.readouterr().out))
    assert counts[0]["kernels"] == len(units_of(every_kernel())) > 2 * counts[1]["kernels"]
    assert counts[0]["compiled"] == 0


#: Unloads every kernel before each example, and lists those that a later call had to load.
LATE_LOADS = """
import json, sys
from types import SimpleNamespace as Fields
import numpy as np
from nfl_safety_monitor import Analyzer, Backprojector, Box, Monitor, load_scenario
from nfl_safety_monitor.examples import example_names, example_path
from nfl_safety_monitor.jit import compiler, loader
from nfl_safety_monitor.monitor.kernels import every_kernel

units, late, addresses, load = compiler.units_of(every_kernel()), {}, {}, loader.load
loader.load = lambda name, *more: addresses.get(name) or addresses.setdefault(
    name, load(name, *more)
)

def watch(name, make, use):
    for unit in units:
        unit.is_loaded, unit.slot.address.value, unit._run = False, None, unit._prepare_and_run
    made = make()
    before = [unit.is_loaded for unit in units]
    use(made)
    late[name] = [unit.name for unit, was in zip(units, before) if unit.is_loaded != was]

def drive(monitor):
    plant, obstacles = monitor.scenario.plant, monitor.scenario.obstacles
    scan = Fields(
        header=Fields(stamp=Fields(sec=0, nanosec=0), frame_id=monitor.scenario.topics.robot_frame),
        angle_min=-3.14, angle_max=3.13, angle_increment=0.01, time_increment=0.0, scan_time=0.0,
        range_min=0.05, range_max=9.0, ranges=[0.7, np.inf] * 314,
    )
    for step in range(4):
        now[0] += plant.dt / 2
        monitor.on_state(np.zeros(len(plant.states)), radius=0.01)
        for source in obstacles.sources if obstacles else ():
            monitor.on_message(source.topic, scan)
        monitor.outlines(monitor.on_command(np.full(len(plant.inputs), 3.0 * step)))

now = [100.0]
for name in example_names():
    scenario = load_scenario(example_path(name))
    if scenario.fallback:
        watch(f"{name} monitor", lambda: Monitor(scenario, lambda: now[0], correct=True), drive)
    if scenario.controller and scenario.initial_set:
        watch(name, lambda: Analyzer(scenario, budget_ms=20, tighten=True), Analyzer.run)
print(json.dumps([late, "numba" in sys.modules]))
"""


def test_no_example_waits_for_a_kernel_once_it_has_started(tmp_path):
    late, has_numba = python(LATE_LOADS, tmp_path)
    assert len(late) >= len(example_names())
    assert {name: units for name, units in late.items() if units} == {}
    assert not has_numba


def test_kernels_load_while_other_libraries_map_gigabytes_between_them():
    program = """
import mmap
from nfl_safety_monitor.jit.compiler import prepare, units_of
from nfl_safety_monitor.monitor.kernels import every_kernel
kept = []
for unit in units_of(every_kernel()):
    sizes = [3 << 30, *[mmap.PAGESIZE] * 100]  # The small ones fill the gaps before it.
    kept += [mmap.mmap(-1, size, mmap.MAP_PRIVATE, prot=0) for size in sizes]
    prepare([unit])
print(sum(unit.is_loaded for unit in units_of(every_kernel())))
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0 and int(done.stdout) > 100, done.stderr
