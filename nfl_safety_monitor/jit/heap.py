"""A priority queue of fixed capacity, for the kernels."""

from __future__ import annotations

import numpy as np

from nfl_safety_monitor.jit.compiler import kernel
from nfl_safety_monitor.jit.record import Indices, Record, Vector, zeros


class Heap(Record):
    """A binary max-heap of `size` integers. items[0] has the highest priority."""

    size: int
    priorities: Vector
    items: Indices


def new_heap(capacity: int) -> Heap:
    return Heap(priorities=zeros(capacity), items=np.zeros(capacity, dtype=np.int64))


@kernel
def push(heap: Heap, priority: float, item: int) -> None:
    """Adds an item. The caller makes sure that there is room."""
    priorities, items, place = heap.priorities, heap.items, heap.size
    heap.size += 1
    while place and priorities[(place - 1) // 2] < priority:
        parent = (place - 1) // 2
        priorities[place], items[place], place = priorities[parent], items[parent], parent
    priorities[place], items[place] = priority, item


@kernel
def pop(heap: Heap) -> int:
    """Removes and returns the item of the highest priority. The heap must not be empty."""
    priorities, items, top, place = heap.priorities, heap.items, heap.items[0], 0
    heap.size -= 1
    priority, item = priorities[heap.size], items[heap.size]
    while 2 * place + 1 < heap.size:
        child = 2 * place + 1
        if child + 1 < heap.size and priorities[child + 1] > priorities[child]:
            child += 1
        if not priorities[child] > priority:
            break
        priorities[place], items[place], place = priorities[child], items[child], child
    priorities[place], items[place] = priority, item
    return int(top)
