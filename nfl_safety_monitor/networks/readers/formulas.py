"""Recognises activations that an exporter wrote out as formulas, such as x·sigmoid(x).

Functions that the kernels lack (exp, erf, powers, comparisons) become provisional sources. Each
rule here is an identity of algebra that removes them; one that is left at the end is refused.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.networks.activations import GELU_CUBIC, GELU_GAIN, Activation
from nfl_safety_monitor.networks.readers import tracer
from nfl_safety_monitor.networks.readers.errors import Unsupported
from nfl_safety_monitor.networks.readers.terms import Term
from nfl_safety_monitor.networks.readers.tracer import ONE, Source, Tensor, Traced


class Applied(NamedTuple):
    """gain·source + offset, entry by entry, where the source is one function of `argument`."""

    source: Source
    argument: Traced
    gain: Floats
    offset: Floats

    @property
    def name(self) -> str:
        """The name of the source's function, or nothing if its entries have different ones."""
        kinds = {each.name for each in self.source.activations}
        return self.source.provisional or (kinds.pop() if len(kinds) == 1 else "")


def applied(x: Tensor) -> Applied | None:
    """Writes x as an `Applied`, or returns None if it is not one."""
    if not isinstance(x, Traced):
        return None
    sources = [source for source in x.terms if source is not ONE]
    if len(sources) != 1 or sources[0].argument is None:
        return None
    if not sources[0].size == sources[0].argument.size == x.size:
        return None
    matrix = x.terms[sources[0]].values
    gain = matrix.diagonal()
    if matrix.count_nonzero() != np.count_nonzero(gain):
        return None
    argument = sources[0].argument
    has_zonotope = Traced(x.shape, argument.terms, argument.roundings)
    return Applied(sources[0], has_zonotope, gain.reshape(x.shape), _offset(x))


def line(y: Tensor, x: Traced) -> tuple[Floats, Floats] | None:
    """(slope, intercept) if y = slope·x + intercept entry by entry, up to float64's rounding."""
    if not isinstance(y, Traced):
        return np.zeros(x.shape), np.broadcast_to(y, x.shape).astype(np.float64)
    sources = [source for source in x.terms if source is not ONE]
    if y.shape != x.shape or set(y.terms) - {ONE} != set(sources):
        return None
    ys, xs = (Term.stacked([each.terms[source] for source in sources], 1) for each in (y, x))
    pivot = np.arange(x.size), np.ravel(abs(xs.values).argmax(axis=1))
    y_pivots, x_pivots = (np.ravel(each.values[pivot]) for each in (ys, xs))
    usable = x_pivots != 0
    ratios = y_pivots[usable] / x_pivots[usable]
    # A neuron whose weights are all zero fits any slope, so it takes that of another.
    slope = np.full(x.size, ratios[0] if ratios.size else 0.0)
    slope[usable] = ratios
    fitted = xs.by_row(np.multiply, slope).values
    if not ((abs(ys.values - fitted) - 1e-13 * abs(fitted)).data <= 0).all():
        return None
    slope = slope.reshape(x.shape)
    scaled = slope * _offset(x)
    return slope, np.where(np.isclose(_offset(y), scaled, 1e-13, 0), 0.0, _offset(y) - scaled)


def combine(*parts: tuple[Floats | float, Tensor]) -> Tensor:
    """The sum of factor·tensor over the parts. A part whose factor is zero is left out
    altogether.
    """
    total: Tensor | None = None
    for factor, x in parts:
        if np.any(factor):
            term = x if np.all(factor == 1) else tracer.multiply(x, np.asarray(factor))
            total = term if total is None else tracer.add(total, term)
    return np.zeros(parts[0][1].shape) if total is None else total


def near(value: Floats | float, target: Floats | float) -> bool:
    """Whether two constants are equal to within float32's rounding."""
    return bool(np.allclose(value, target, rtol=3e-7, atol=0))


def multiply(a: Tensor, b: Tensor) -> Tensor:
    """a·b. If both depend on the input, the product must be part of a known activation or
    a square.
    """
    if not isinstance(a, Traced) or not isinstance(b, Traced):
        return tracer.multiply(a, b)
    for x, gate in ((a, b), (b, a)):
        if (f := applied(gate)) and (product := _gated(x, f)) is not None:
            return product
    if fit := line(b, a):
        return combine((fit[0], tracer.provisional(a, "square")), (fit[1], a))
    raise Unsupported(
        "it multiplies two values that depend on the input, other than as SiLU or GELU; export "
        "a network of linear layers and activations"
    )


def power(x: Tensor, exponent: Tensor) -> Tensor:
    """x to a constant power. Any but the first power of a traced tensor is provisional."""
    n = tracer.constant(exponent, "the exponent")
    if not isinstance(x, Traced):
        return np.asarray(np.power(x, n).astype(x.dtype))
    if n.size != 1:
        return tracer.provisional(x, "Pow")
    names = {2: "square", 3: "cube"}
    return x if n.item() == 1 else tracer.provisional(x, names.get(n.item(), "Pow"))


def logarithm(x: Tensor) -> Tensor:
    """log x, which is recognised as softplus if x is 1 + exp z."""
    if not isinstance(x, Traced):
        return np.asarray(np.log(x))
    if (z := _one_plus_exp(x)) is not None:
        return tracer.activate(z, Activation("softplus"))
    return tracer.provisional(x, "Log")


def divide(a: Tensor, b: Tensor) -> Tensor:
    """a / b, which is recognised as a·sigmoid(−z) if b is 1 + exp z."""
    if (z := _one_plus_exp(b)) is not None:
        return multiply(a, tracer.activate(tracer.negate(z), Activation("sigmoid")))
    return tracer.divide(a, b)


def _one_plus_exp(x: Tensor) -> Traced | None:
    """The z for which x is 1 + exp z, or None."""
    f = applied(x)
    return (
        f.argument
        if f and f.name == "Exp" and (f.gain == 1).all() & (f.offset == 1).all()
        else None
    )


def _gated(x: Traced, f: Applied) -> Tensor | None:
    """x·(gain·f(z) + offset) as an activation of z, if x is proportional to z and the product is a
    known one. Otherwise None.
    """
    if f.name == "tanh":
        return _gelu_tanh(x, f)
    fit = line(x, f.argument)
    if fit is None or fit[1].any():
        return None
    z, gain = f.argument, fit[0] * f.gain
    if f.name == "sigmoid":
        return combine((gain, tracer.activate(z, Activation("silu"))), (f.offset, x))
    if f.name == "square":
        return combine((gain, tracer.provisional(z, "cube")), (f.offset, x))
    if f.name == "step":
        return combine((gain, tracer.activate(z, Activation("relu"))), (f.offset, x))
    if f.name == "Erf":
        # z·(erf z ± 1) = √2·gelu(±√2·z). The sign that leaves no skip connection is taken.
        sign = -1.0 if (f.offset == -f.gain).all() else 1.0
        gelu = tracer.activate(combine((sign * math.sqrt(2), z)), Activation("gelu"))
        return combine((math.sqrt(2) * gain, gelu), (f.offset - sign * f.gain, x))
    return None


def _gelu_tanh(x: Traced, f: Applied) -> Tensor | None:
    """As `_gated` for a tanh, by the identity z·(1 + tanh(k·z + k·c·z³)) = 2·gelu_tanh(z)."""
    inner = f.argument
    cube = next((source for source in inner.terms if source.provisional == "cube"), None)
    if cube is None:
        return None
    cubic = applied(Traced(inner.shape, {cube: inner.terms[cube]}))
    if cubic is None:
        return None
    z = cubic.argument
    rest = Traced(inner.shape, {s: term for s, term in inner.terms.items() if s is not cube})
    linear, outer = line(rest, z), line(x, z)
    if linear is None or outer is None or linear[1].any() or outer[1].any():
        return None
    if not (near(linear[0], GELU_GAIN / 2) and near(cubic.gain, GELU_GAIN / 2 * GELU_CUBIC)):
        return None
    gelu = tracer.activate(tracer.rounded(z, 4), Activation("gelu_tanh"))
    return combine((2 * outer[0] * f.gain, gelu), (f.offset - f.gain, x))


def _offset(x: Traced) -> Floats:
    return np.asarray(tracer.term_of(x, ONE).values.toarray()).reshape(x.shape)
