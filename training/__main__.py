"""Train the bundled controllers, each by imitating an MPC, pure pursuit or a potential field."""

from __future__ import annotations

import argparse
import time
from pathlib import Path

import numpy as np

from nfl_safety_monitor.examples import example_path
from training.imitation import fit, write_onnx
from training.teachers import TEACHERS

_HELD_OUT = 200


def train(name: str, seed: int, out: Path | None) -> None:
    scenario = example_path(name)
    folder = scenario.parent if out is None else out / name
    folder.mkdir(parents=True, exist_ok=True)
    lesson = TEACHERS[name](scenario, np.random.default_rng(seed))
    if lesson.plant is not None:
        A, B, _ = lesson.plant.discrete()
        np.savez_compressed(folder / "plant.npz", A=A, B=B)
    for file, hidden in lesson.networks.items():
        began = time.monotonic()
        network = fit(lesson.states[_HELD_OUT:], lesson.inputs[_HELD_OUT:], hidden, seed)
        errors = network(lesson.states[:_HELD_OUT]) - lesson.inputs[:_HELD_OUT]
        write_onnx(network, folder / file)
        print(
            f"{name}/{file}: {len(lesson.states)} samples, held-out RMS error "
            f"{np.sqrt(np.mean(errors**2)):.3f}, {time.monotonic() - began:.0f} s",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(TEACHERS)} (default: all)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, help="write here instead of over the bundled files")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in TEACHERS]:
        parser.error(f"cannot train {', '.join(unknown)}; use {', '.join(TEACHERS)}")
    for name in args.names or TEACHERS:
        train(name, args.seed, args.out)


if __name__ == "__main__":
    main()
