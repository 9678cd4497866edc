"""Chooses the scenario that plays each of the paper's systems, and keeps a record of it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from nfl_safety_monitor.errors import InputError
from nfl_safety_monitor.examples import example_path
from nfl_safety_monitor.networks.readers.load import load_network
from nfl_safety_monitor.paper.cases import Case, load_case, sampled_case
from nfl_safety_monitor.paper.document import Table

#: The name of each system's subfolder, and of its bundled example.
SYSTEMS = {
    "double_integrator": "double_integrator",
    "double_integrator_deep": "double_integrator_deep",
    "quadrotor": "quadrotor",
    "quadrotor_noise": "quadrotor_noise",
    "duffing": "duffing",
    "iss": "space_station",
}


class Sources:
    """Scenarios from `folder`. A bundled example stands in for each one that it lacks."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._loaded: dict[str, Case] = {}
        if folder is not None and not any(map(self.is_own, SYSTEMS)):
            cause = "holds none of the paper's systems" if folder.is_dir() else "no such folder"
            raise InputError(
                f"{folder}: {cause}; give a folder with NAME/scenario.yaml for any NAME of "
                f"{', '.join(SYSTEMS)}, or none to use the bundled examples"
            )

    def is_own(self, system: str) -> bool:
        """Whether the user's folder has the system."""
        return self._folder is not None and (self._folder / system / "scenario.yaml").is_file()

    def case(self, system: str) -> Case:
        if system not in self._loaded:
            folder = example_path(SYSTEMS[system]).parent
            if self._folder is not None and self.is_own(system):
                folder = self._folder / system
            case = load_case(folder)
            if len(case.problem.plant.states) < 2:
                raise InputError(f"{folder}: the plots need two states; this plant has one")
            self._loaded[system] = case
        return self._loaded[system]

    def depths(self) -> list[Case]:
        """The bundled controllers of one to ten hidden layers."""
        folder = example_path("double_integrator_deep").parent
        problem = load_case(folder).problem
        files = [folder / f"layers_{depth}.onnx" for depth in range(1, 11)]
        return [sampled_case(f.stem, replace(problem, controller=load_network(f))) for f in files]

    def controller_note(self, system: str) -> str:
        """Why errors and shapes may differ from the printed ones."""
        layers = f"hidden layers {hidden_layers(self.case(system))}"
        if self.is_own(system):
            return (
                f"The controller is the folder's, with {layers}. Its sets can match the printed "
                "ones only if it is the authors' own."
            )
        return (
            f"The controller is this project's, with {layers}, so its sets are not the printed "
            "ones: other weights put the kinks elsewhere."
        )

    def table(self) -> Table:
        rows = [
            [
                system,
                self._origin(system),
                str(len(case.problem.plant.states)),
                str(hidden_layers(case)),
                case.reference,
            ]
            for system, case in self._loaded.items()
        ]
        return Table(["system", "scenario", "states", "hidden layers", "checked against"], rows)

    def _origin(self, system: str) -> str:
        if self.is_own(system):
            return f"the folder's {system}"
        name = f"bundled {SYSTEMS[system]}" + (" (a stand-in)" if system == "iss" else "")
        return name if self._folder is None else f"missing from the folder: {name}"


def hidden_layers(case: Case) -> list[int]:
    return [layer.outputs for layer in case.problem.network.layers[:-1]]
