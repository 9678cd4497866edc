"""Policies that choose among discrete actions: from their final ArgMax back to the scores.

Softmax, its logarithm, and subtracting one number from all scores keep the scores' order. They
are traced as provisional functions, and dropped where only the choice depends on them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.tracer import Source, Tensor, Traced

CHOICE = "ArgMax"
_SOFTMAX, _LOG_SOFTMAX, _LOG_SUM = "Softmax", "LogSoftmax", "LogSumExp"


def argmax(x: Tensor, axis: int | None, keepdims: bool) -> Tensor:
    if not isinstance(x, Traced):
        return np.asarray(np.argmax(x, axis, keepdims=True) if keepdims else np.argmax(x, axis))
    return tracer.provisional(x, CHOICE, tracer.reduced_shape(x.shape, axis, keepdims))


def softmax(x: Tensor, axis: int, *, logarithm: bool = False) -> Tensor:
    if not isinstance(x, Traced):
        logs = x - np.logaddexp.reduce(x, axis, keepdims=True)
        return np.asarray(logs if logarithm else np.exp(logs))
    name = _LOG_SOFTMAX if logarithm else _SOFTMAX
    return tracer.provisional(x, name if x.shape[axis] == x.size else f"{name} over a part")


def log_sum_exp(x: Tensor, axes: Sequence[int], keepdims: bool) -> Tensor:
    rows, shape = tracer.reduced_rows(x, axes, keepdims)
    if not isinstance(rows, Traced):
        return np.asarray(np.logaddexp.reduce(rows, 1)).reshape(shape)
    return tracer.provisional(rows, _LOG_SUM, shape)


def scores_of(output: Tensor) -> Tensor | None:
    """The scores, if `output` is the index of the greatest of them."""
    scores = _argument_of(output, CHOICE) if output.size == 1 else None
    if scores is None:
        return None
    while (earlier := _before_normalising(scores)) is not None:
        # Normalising rounds each score by an amount that does not shrink with the score, and so
        # may reorder two that are nearly equal. Adding and subtracting 1 rounds as much.
        one = np.ones(())
        shifted = tracer.rounded(tracer.subtract(tracer.add(earlier, one), one), 2)
        assert isinstance(shifted, Traced)
        scores = shifted
    return scores


def _before_normalising(scores: Traced) -> Traced | None:
    """The scores before their last operation, if that keeps their order. Otherwise None."""
    if (earlier := _argument_of(scores, _SOFTMAX, _LOG_SOFTMAX)) is not None:
        return earlier
    terms = {key: term for key, term in scores.terms.items() if not _is_common(scores, key)}
    if not 0 < len(terms) < len(scores.terms):
        return None
    return Traced(scores.shape, terms, scores.roundings)


def _is_common(scores: Traced, source: Source) -> bool:
    """Whether the source is a log-sum-exp that moves all scores alike."""
    if source.provisional != _LOG_SUM:
        return False
    weights = scores.terms[source].values.toarray()
    return bool((weights == weights[0]).all())


def _argument_of(x: Tensor, *functions: str) -> Traced | None:
    """The argument, if `x` is nothing but the result of one of the provisional `functions`."""
    if not isinstance(x, Traced):
        return None
    used = [(source, term) for source, term in x.terms.items() if term.sizes.nnz]
    if len(used) == 1 and used[0][0].provisional in functions and used[0][1].is_identity():
        return used[0][0].argument
    return None
