"""Evaluates a tape on a set, by affine arithmetic.

Every node becomes α·a + β·b + γ ± δ for its operands a and b, so it stays linear in the symbols of
the inputs. Its coefficients on those symbols are its *form*. What the relaxations lose goes into
its slack. Interval arithmetic runs beside it, and each node's range is the narrower of the two.
"""

from __future__ import annotations

import math

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, store
from nfl_safety_monitor.jit.record import Vector
from nfl_safety_monitor.jit.rounding import EPSILON, HUGE, TINY, above, allowance, below
from nfl_safety_monitor.plants.kernels.functions import (
    ATAN2,
    COS,
    HALF_TURN,
    LINEAR,
    MULTIPLY,
    SIN,
    WRAP,
    arc_of,
    band,
    wave_band,
)
from nfl_safety_monitor.plants.kernels.points import clear_adjoints, pull_back
from nfl_safety_monitor.plants.kernels.rows import sum_and_difference, write_blend
from nfl_safety_monitor.plants.kernels.tape import (
    CENTRE,
    GAP,
    LOWER,
    RADIUS,
    REACH,
    SIZE,
    SLACK,
    UPPER,
    Tape,
)
from nfl_safety_monitor.sets.zonotope import Zonotope

#: (α, β, least, most, floor, ceiling): a node minus α·a + β·b lies in [least, most], and the node
#: itself in [floor, ceiling].
Plane = tuple[float, float, float, float, float, float]


@optional_part
def evaluate_forms(tape: Tape) -> bool:
    """Computes the form and the facts of every node from those of the inputs.

    False if a node blows up, or if its operand may leave the domain. `tape.failed` then names the
    node that may have left it.
    """
    facts, forms, rho = tape.facts, tape.forms, allowance(0)
    columns, angle, arc = tape.columns, -1, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    for node in range(tape.inputs, len(tape.ops)):
        op, a, b = tape.ops[node], tape.left[node], tape.right[node]
        if op == LINEAR:
            alpha, beta, least, most, floor, ceiling = _linear_plane(tape, node)
        elif op == MULTIPLY:
            alpha, beta, least, most, floor, ceiling = _product_plane(tape, a, b)
        elif op in (SIN, COS):
            if a != angle:
                angle, arc = a, arc_of(facts[a, LOWER], facts[a, UPPER])
            (alpha, least, most, floor, ceiling), beta = wave_band(op, arc), 0.0
        elif op == ATAN2:
            may_turn = tape.constants[node, 0] != 0.0
            alpha, beta, least, most, floor, ceiling = _angle_plane(facts[a], facts[b], may_turn)
        else:
            p, beta = tape.guard if op == WRAP else tape.constants[node, 0], 0.0
            alpha, least, most, floor, ceiling = band(op, p, facts[a, LOWER], facts[a, UPPER])
            if alpha != alpha:
                tape.failed = node
                return False
        spread = write_blend(forms[node], alpha, forms[a], beta, forms[b], columns)
        gap = 0.5 * (most - least)
        size = abs(alpha) * facts[a, SIZE] + abs(beta) * facts[b, SIZE] + abs(least) + abs(most)
        slack = abs(alpha) * facts[a, SLACK] + abs(beta) * facts[b, SLACK] + gap + rho * size + TINY
        centre = alpha * facts[a, CENTRE] + beta * facts[b, CENTRE] + 0.5 * (least + most)
        tape.slopes[node, 0], tape.slopes[node, 1], facts[node, GAP] = alpha, beta, gap
        set_facts(tape, node, centre, spread, slack, floor, ceiling)
        facts[node, REACH] = abs(alpha) * facts[a, REACH] + abs(beta) * facts[b, REACH]
        if not facts[node, SIZE] < HUGE:
            return False
    return True


@inlined
def set_facts(
    tape: Tape, node: int, centre: float, spread: float, slack: float, floor: float, ceiling: float
) -> None:
    """Stores a node's centre and slack, with the radius, size and range that follow from them.

    `spread` is the sum of the magnitudes in the node's form. The range is also cut to [floor,
    ceiling].
    """
    facts, radius = tape.facts, spread + slack
    radius += allowance(tape.columns) * (abs(centre) + radius)
    facts[node, CENTRE], facts[node, SLACK], facts[node, RADIUS] = centre, slack, radius
    facts[node, SIZE], facts[node, REACH] = abs(centre) + radius, radius
    facts[node, LOWER] = floor if floor > centre - radius else centre - radius
    facts[node, UPPER] = ceiling if ceiling < centre + radius else centre + radius


@inlined
def _linear_plane(tape: Tape, node: int) -> Plane:
    """The exact plane of α·a + β·b + γ, and its range by interval arithmetic.

    A sum of terms that are not negative is kept from rounding below 0, which keeps sqrt(x² + y²) in
    its domain.
    """
    alpha, beta, gamma = tape.constants[node, 0], tape.constants[node, 1], tape.constants[node, 2]
    a, b = tape.facts[tape.left[node]], tape.facts[tape.right[node]]
    a_low, a_high = (a[LOWER], a[UPPER]) if alpha > 0.0 else (a[UPPER], a[LOWER])
    b_low, b_high = (b[LOWER], b[UPPER]) if beta > 0.0 else (b[UPPER], b[LOWER])
    x, y = alpha * a_low, beta * b_low
    floor = x + y + gamma - (4 * EPSILON * (abs(x) + abs(y) + abs(gamma)) + TINY)
    if min(_sign(alpha) * a_low, _sign(beta) * b_low, gamma) >= 0.0:
        floor = max(floor, 0.0)
    x, y = alpha * a_high, beta * b_high
    ceiling = x + y + gamma + (4 * EPSILON * (abs(x) + abs(y) + abs(gamma)) + TINY)
    return alpha, beta, gamma, gamma, floor, ceiling


@inlined
def _sign(x: float) -> float:
    return 1.0 if x > 0.0 else -1.0 if x < 0.0 else 0.0


@inlined
def _product_plane(tape: Tape, first: int, second: int) -> Plane:
    """The plane of a·b = b₀·a + a₀·b - a₀·b₀ + (a - a₀)·(b - b₀).

    With the centres for a₀ and b₀, the last term is (P² - Q²)/4, where P and Q are the forms s·(a -
    a₀) ± (b - b₀)/s. It then lies in [-Q²/4, P²/4], which uses the correlation of a and b. If the
    operands' ranges give a narrower bound, their middles serve as a₀ and b₀ instead.
    """
    a, b, forms, rho = tape.facts[first], tape.facts[second], tape.forms, allowance(tape.columns)
    s = math.sqrt((b[RADIUS] + TINY) / (a[RADIUS] + TINY))
    t = 1.0 / s
    sums, differences = sum_and_difference(s, forms[first], t, forms[second], tape.columns)
    rest = s * (a[SLACK] + rho * a[RADIUS]) + t * (b[SLACK] + rho * b[RADIUS])
    most, least = 0.25 * (sums + rest) ** 2, -0.25 * (differences + rest) ** 2
    a0, b0 = a[CENTRE], b[CENTRE]
    boxed = 0.25 * (a[UPPER] - a[LOWER]) * (b[UPPER] - b[LOWER])
    if 2.0 * boxed < most - least:
        a0, b0 = 0.5 * (a[LOWER] + a[UPPER]), 0.5 * (b[LOWER] + b[UPPER])
        least, most = -boxed, boxed
    error = 2 * allowance(0) * a[SIZE] * b[SIZE]
    corners = (a[LOWER] * b[LOWER], a[LOWER] * b[UPPER], a[UPPER] * b[LOWER], a[UPPER] * b[UPPER])
    floor = below(min(corners))
    if min(a[LOWER], b[LOWER]) >= 0.0:
        floor = max(floor, 0.0)
    return b0, a0, least - a0 * b0 - error, most - a0 * b0 + error, floor, above(max(corners))


@kernel
def _angle_plane(y: Floats, x: Floats, may_turn: bool) -> Plane:
    """The plane of atan2(y, x), from the facts of y and x.

    It is the tangent at the middle of their box. The Hessian has norm 1/r², which bounds the error.
    If the box holds the origin, any angle may result. The same goes for a box across the cut at ±π,
    unless the result `may_turn`, that is, counts only up to whole turns: the cut then moves to 0.
    """
    is_cut = x[LOWER] <= 0.0 and y[LOWER] <= 0.0 <= y[UPPER]
    if is_cut and not (may_turn and x[UPPER] < 0.0):
        return 0.0, 0.0, -HALF_TURN, HALF_TURN, -HALF_TURN, HALF_TURN
    floor, ceiling = math.inf, -math.inf
    for side in range(4):
        angle = math.atan2(y[LOWER + side % 2], x[LOWER + side // 2])
        angle += 2 * math.pi if is_cut and angle < 0.0 else 0.0
        floor, ceiling = min(floor, angle - 64 * EPSILON), max(ceiling, angle + 64 * EPSILON)
    x0, y0 = 0.5 * (x[LOWER] + x[UPPER]), 0.5 * (y[LOWER] + y[UPPER])
    nearest = max(x[LOWER], -x[UPPER], 0.0) ** 2 + max(y[LOWER], -y[UPPER], 0.0) ** 2
    dx, dy = max(x[UPPER] - x0, x0 - x[LOWER]), max(y[UPPER] - y0, y0 - y[LOWER])
    gap = 0.5000001 * (dx * dx + dy * dy) / nearest
    if not (2.0 * gap < ceiling - floor and nearest > 1e-200):
        return 0.0, 0.0, floor, ceiling, floor, ceiling
    alpha, beta = x0 / (x0 * x0 + y0 * y0), -y0 / (x0 * x0 + y0 * y0)
    angle, gap = math.atan2(y0, x0), gap + 64 * EPSILON
    angle += 2 * math.pi if is_cut and angle < 0.0 else 0.0
    return alpha, beta, angle - gap, angle + gap, floor, ceiling


@kernel
def load_inputs(tape: Tape, z: Zonotope) -> None:
    """Makes z's first live columns the tape's inputs, with z's generators as the symbols."""
    forms, generators = tape.forms, z.count - 1
    tape.columns = generators
    for node in range(tape.inputs):
        column, spread = z.live[node], 0.0
        store(forms, (node, (generators - 1) // LANES * LANES), 0.0)
        for g in range(generators):
            forms[node, g] = z.rows[1 + g, column]
            spread += abs(forms[node, g])
        low, high = z.lower[column], z.upper[column]
        set_facts(tape, node, z.rows[0, column], spread, z.slack[column], low, high)


@kernel
def store_outputs(tape: Tape, z: Zonotope) -> None:
    """Writes the tape's outputs to z's columns, over the same symbols. The caller must
    measure z.
    """
    for column, node in enumerate(tape.outputs):
        store_node(tape, node, z, column)


@kernel
def store_node(tape: Tape, node: int, z: Zonotope, column: int) -> None:
    """Writes one node to a column of z, over the same symbols."""
    facts, z.count = tape.facts[node], 1 + tape.columns
    z.rows[0, column], z.slack[column] = facts[CENTRE], facts[SLACK]
    z.lower[column], z.upper[column] = facts[LOWER], facts[UPPER]
    for g in range(tape.columns):
        z.rows[1 + g, column] = tape.forms[node, g]


@optional_part
def blame_symbols(tape: Tape, scale: float, radius: Vector, blame: Vector) -> None:
    """Adds to blame[i] the part of the outputs' relaxation error that symbol i causes. It only
    guides splitting.

    Each output counts by `scale` over its `radius`. The weight of each input is left in
    `tape.adjoints`.
    """
    facts = tape.facts
    clear_adjoints(tape)
    for column, node in enumerate(tape.outputs):
        tape.adjoints[node] += scale / (radius[column] + 1e-9 * facts[node, SIZE] + 1e-30)
    pull_back(tape, True)
    for node in range(tape.inputs, len(tape.ops)):
        effect = 0.5 * tape.adjoints[node] * facts[node, GAP]
        for operand in (tape.left[node], tape.right[node]):
            for axis in range(len(blame) if effect > 0.0 else 0):
                blame[axis] += (
                    effect * abs(tape.forms[operand, axis]) / (facts[operand, RADIUS] + TINY)
                )
