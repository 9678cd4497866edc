"""What the user says about a model where its file leaves a choice."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from nfl_safety_monitor.arrays import Floats, checked
from nfl_safety_monitor.errors import InputError

_LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Choices:
    """The arguments of `load_network`. A reader refuses those that its format cannot honour."""

    input: str | int | None = None
    output: str | int | None = None
    activation: str | None = None
    constants: Mapping[str, ArrayLike] = field(default_factory=dict)
    ignore: str | None = None
    #: What the caller goes on to multiply the output by, and to add to it.
    scale: Floats | None = None
    offset: Floats | None = None
    #: Names the model in warnings.
    label: str = ""

    def refuse(self, *names: str) -> None:
        """Raises if any of these choices was made. Ignoring one would leave the user believing in
        another network.
        """
        for name in names:
            value = getattr(self, name)
            is_first = name in ("input", "output") and value == 0
            if not is_first and value not in (None, {}):
                raise InputError(f"`{name}` has no meaning for this kind of model; leave it out")

    def warn_of_linear_end(self, layers: int) -> None:
        """Warns that a single activation's name was taken for the hidden layers only, since many
        actors also squash their output.
        """
        name = str(self.activation).strip()
        _LOG.warning(
            "%s: %s follows every layer but the last, whose output is taken as it is; if that "
            "has an activation too, give `activation` one name for each layer, as in '%s', or "
            "confirm this reading with '%s'",
            self.label,
            name,
            *(", ".join([*[name] * (layers - 1), last]) for last in ("tanh", "identity")),
        )

    def constant(self, name: str, shape: Sequence[int]) -> Floats:
        """The value of the fixed input `name`: one number for all entries, or one for each."""
        values = checked(np.ravel(self.constants[name]), f"the constant {name!r}", 1)
        size = int(np.prod(shape))
        if values.size not in (1, size):
            raise InputError(f"the constant {name!r} has {values.size} entries; give 1 or {size}")
        return np.broadcast_to(values.ravel(), size).reshape(shape).copy()


def choose(names: Sequence[str], choice: str | int, what: str) -> int:
    """The position in `names` of the `what` ("input" or "output") given by name or index."""
    if isinstance(choice, str) and choice in names:
        return names.index(choice)
    is_index = isinstance(choice, int | np.integer) and not isinstance(choice, bool)
    if is_index and 0 <= int(choice) < len(names):
        return int(choice)
    raise InputError(
        f"it has no {what} {choice!r}; choose one of {list(names)}, by name or by index from 0"
    )
