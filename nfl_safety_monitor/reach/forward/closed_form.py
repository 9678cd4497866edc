"""The method `reach-lp`: the paper's Algorithm 1, with its closed form for boxes and balls.

For a direction d, CROWN turns d·x⁺ into an upper bound M·x + N that is linear in the present state:

    d·x⁺ <= d·(A·x + c) + Λ·(C·x) + λ + max Λ·v + max d·w,   where (dᵀB)·π(y) <= Λ·y + λ.

The sensor noise v and the process noise w each take the end of their range that the sign of their
own coefficient makes worst. The maximum of M·x is a sum over a box, and a dual norm over a ball.
"""

from __future__ import annotations

from nfl_safety_monitor.arrays import Floats
from nfl_safety_monitor.jit.compiler import inlined, kernel, optional_part
from nfl_safety_monitor.jit.lanes import LANES, fill, fma, larger, load, store, total
from nfl_safety_monitor.jit.products import multiply
from nfl_safety_monitor.jit.record import Matrix
from nfl_safety_monitor.jit.rounding import HUGE, TINY, above, allowance
from nfl_safety_monitor.networks.backward import (
    box_is_finite,
    box_support,
    relax_on_box,
    substitute,
    use_box_only,
)
from nfl_safety_monitor.networks.compiled import BATCH
from nfl_safety_monitor.reach.forward.loop import Loop, is_commanded, noise_at, plant_at, sensor_at
from nfl_safety_monitor.sets.linear_map import LinearMap, bound_image
from nfl_safety_monitor.sets.norms import dual_exponent, norm_above
from nfl_safety_monitor.sets.obstacle import BALL, Obstacle
from nfl_safety_monitor.sets.zonotope import Zonotope, add_box


@optional_part
def advance_box(loop: Loop, k: int, box: Matrix, start: Obstacle, following: Matrix) -> bool:
    """Writes the box of step k + 1 to `following`, from the `box` of step k. Both are (2, n) with
    padded rows. False if the bounds blew up.

    Interval arithmetic gives a first box, and the closed form then tightens each of its 2n faces.
    At step 0 the states also lie in `start`, which helps if that is a ball.
    """
    if not relax_step(loop, k, box[0], box[1]):
        return False
    successor, directions = loop.successor, loop.directions
    for j in range(0, loop.states, LANES):
        store(following, (0, j), load(successor.lower, j))
        store(following, (1, j), load(successor.upper, j))
    for first in range(0, 2 * loop.states, BATCH):
        count = min(BATCH, 2 * loop.states - first)
        for d in range(count):
            for j in range(0, loop.states, LANES):
                store(directions, (d, j), 0.0)
            directions[d, (first + d) // 2] = 1.0 if d % 2 else -1.0
        bound_directions(loop, k, count)
        for d in range(count):
            most = box_support(loop.on_state, d, 0, box[0], box[1])
            if k == 0 and start.kind == BALL:
                most = min(most, _ball_support(loop.on_state[d], start))
            most, state = above(most + loop.network.constants[d]), (first + d) // 2
            if d % 2 == 0 and -HUGE < most < -following[0, state]:
                following[0, state] = -most
            if d % 2 == 1 and -HUGE < most < following[1, state]:
                following[1, state] = most
    return True


@kernel
def relax_step(loop: Loop, k: int, lower: Floats, upper: Floats) -> bool:
    """Relaxes the network for a padded box of states, and leaves a first box, by interval
    arithmetic, in `loop.successor`. False if the bounds blew up."""
    joint, network, seen = loop.joint, loop.network, loop.network.entrance
    for j in range(0, loop.states, LANES):
        store(joint.lower, j, load(lower, j))
        store(joint.upper, j, load(upper, j))
    use_box_only(joint)
    least = most = loop.command
    if not is_commanded(loop, k):
        bound_image(sensor_at(loop, k), joint, loop.states, seen)
        _add_noise(seen, noise_at(loop, loop.sensor_noise, k), loop.seen.slack)
        if not (box_is_finite(seen) and relax_on_box(network)):
            return False
        output = network.layers[len(network.layers) - 1].values
        least, most = output.lower, output.upper
    for j in range(0, loop.inputs, LANES):
        store(joint.lower, loop.command_column + j, load(least, j))
        store(joint.upper, loop.command_column + j, load(most, j))
    bound_image(plant_at(loop, k), joint, joint.live_count, loop.successor)
    _add_noise(loop.successor, noise_at(loop, loop.process_noise, k), loop.successor.size)
    return box_is_finite(loop.successor)


@inlined
def _add_noise(z: Zonotope, noise: tuple[Floats, Floats], errors: Floats) -> None:
    """Widens z's box by the noise, first saving the errors of the map that gave z."""
    for j in range(0, z.width, LANES):
        store(errors, j, load(z.slack, j))
    add_box(z, noise[0], noise[1], z.radius)


@kernel
def bound_directions(loop: Loop, k: int, count: int) -> None:
    """After `relax_step`, finds a linear upper bound for each of the first `count` directions:

        loop.directions[d]·x⁺ <= loop.on_state[d]·x + loop.network.constants[d].

    It substitutes the plant, the network and the sensor in turn.
    """
    network, plant, sensor = loop.network, plant_at(loop, k), sensor_at(loop, k)
    constants, on_joint, column = network.constants, loop.on_joint, loop.command_column
    last = network.layers[len(network.layers) - 1]
    noise = noise_at(loop, loop.process_noise, k)
    multiply(on_joint, 0, loop.directions, count, loop.successor.live, plant.weight, plant.inputs)
    for d in range(count):
        constants[d] = constant_part(loop.directions, d, plant, loop.successor.size, noise)
        for j in range(0, loop.inputs, LANES):
            store(last.coefficients, (d, j), load(on_joint, (d, column + j)))
    if is_commanded(loop, k):
        for d in range(count):
            held = box_support(on_joint, d, column, loop.command, loop.command)
            constants[d] = above(constants[d] + held)
            for j in range(0, loop.states, LANES):
                store(loop.on_state, (d, j), load(on_joint, (d, j)))
        return
    substitute(network, len(network.layers) - 1, count)
    noise = noise_at(loop, loop.sensor_noise, k)
    on_seen = network.coefficients
    multiply(loop.on_state, 0, on_seen, count, loop.seen.live, sensor.weight, loop.states)
    for d in range(count):
        for j in range(0, loop.states, LANES):
            store(loop.on_state, (d, j), load(loop.on_state, (d, j)) + load(on_joint, (d, j)))
        observed = constant_part(on_seen, d, sensor, loop.seen.slack, noise)
        constants[d] = above(constants[d] + observed)


@inlined
def constant_part(
    rows: Floats, d: int, linear: LinearMap, errors: Floats, noise: tuple[Floats, Floats]
) -> float:
    """An upper bound on rows[d]·(bias + noise ± errors), for the bias of `linear`.

    `errors` is the map's own rounding error. It is doubled, which also covers the rounding here.
    """
    sums, rho = fill(0.0), allowance(linear.outputs)
    for j in range(0, linear.outputs, LANES):
        c, low, high = load(rows, (d, j)), load(noise[0], j), load(noise[1], j)
        sums += fma(c, load(linear.bias, j), larger(c * low, c * high))
        sums = fma(abs(c), fma(abs(low) + abs(high), 2 * rho, load(errors, j) * 2.0), sums)
    return float(total(sums) + TINY)


@kernel
def _ball_support(coefficients: Floats, ball: Obstacle) -> float:
    """The maximum of c·x over a ball, which is c·centre + ‖c∘radius‖_q, rounded up."""
    scaled, along, size = ball.vectors[0], 0.0, 0.0
    for i in range(len(scaled)):
        scaled[i] = coefficients[i] * ball.points[1, i]
        term = coefficients[i] * ball.points[0, i]
        along, size = along + term, size + abs(term)
    reach = norm_above(scaled, dual_exponent(ball.norm))
    return above(along + (reach + allowance(len(scaled)) * (size + reach)))
