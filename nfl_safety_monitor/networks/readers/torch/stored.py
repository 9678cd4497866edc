"""The tensors that a TorchScript archive stores, of which a recurrent policy overwrites some."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nfl_safety_monitor.networks.readers.errors import Unbounded
from nfl_safety_monitor.networks.readers.torch.machines import Machine, stateful
from nfl_safety_monitor.networks.readers.torch.pickles import Inert, storage_of, tensor_of
from nfl_safety_monitor.networks.readers.tracer import Constant


class Stored:
    """The stored tensors during one call, as `machine` holds them.

    `arrays` keeps their decoded values from call to call. With `hidden`, the call may change them,
    and those that it lists start from the values given there. With None, any change is refused.
    """

    def __init__(
        self, machine: Machine, arrays: dict[Inert, Constant], hidden: Mapping[Inert, Any] | None
    ) -> None:
        self.machine, self._arrays = machine, arrays
        self._is_frozen, self._tensors = hidden is None, dict(hidden or {})
        self._places: dict[Inert, set[object]] = {}
        self._replaced: dict[Inert, Any] = {}

    def read(self, tensor: Inert, place: object) -> Any:
        """The present value of a stored tensor. `place` identifies the attribute that it was read
        from.
        """
        self._places.setdefault(tensor, set()).add(place)
        if tensor not in self._arrays:
            self._arrays[tensor] = tensor_of(tensor)
        if tensor not in self._tensors:
            self._tensors[tensor] = self.machine.tensor(self._arrays[tensor], self._is_frozen)
        return self.latest(tensor)

    def replace(self, tensor: Inert, place: object, value: Any) -> None:
        """Follows `self.h = h`, which leaves the old tensor as it is."""
        if self._is_frozen or not self.machine.holds(value):
            raise stateful()
        self.read(tensor, place)
        self._replaced[tensor] = value

    def latest(self, tensor: Inert) -> Any:
        return self._replaced.get(tensor, self._tensors[tensor])

    def changed(self) -> list[Inert]:
        """After a call in `Tracing`: the hidden state's tensors, in order of first use."""
        written = [
            tensor
            for tensor, held in self._tensors.items()
            if self.machine.value(held) is not self._arrays[tensor]
        ]
        if written and self._replaced:  # A replaced tensor could be written under another name.
            raise _shared()
        hidden = [each for each in self._tensors if each in written or each in self._replaced]
        storages = [storage_of(each) for each in self._tensors]
        for tensor in hidden:
            if len(self._places[tensor]) > 1 or storages.count(storage_of(tensor)) > 1:
                raise _shared()
            _check_start(self._arrays[tensor])
        return hidden


def _check_start(values: Constant) -> None:
    if values.dtype.kind != "f":
        raise stateful()
    if np.any(values):
        raise Unbounded(
            "its hidden state is not zero in the file, as after a trial call or a trace; call "
            "its `reset()`, or zero those buffers, just before saving it"
        )


def _shared() -> Unbounded:
    return Unbounded(
        "parts of its hidden state may share memory; give each a buffer of its own, and write "
        "them all as `self.h[:] = h`"
    )
