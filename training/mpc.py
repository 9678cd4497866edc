"""Linear model-predictive control, solved for thousands of states at once.

Every state gives the same quadratic program with another right-hand side, so one factorisation
serves them all. Solving them one by one through cvxpy would take minutes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from nfl_safety_monitor.arrays import Bools, Floats
from nfl_safety_monitor.plants.linear import LinearPlant
from nfl_safety_monitor.sets.shapes import Box

_ITERATIONS = 400
_RELAXATION = 1.6
_TOLERANCE = 5e-3


@dataclass(frozen=True, kw_only=True)
class Mpc:
    """Minimises Σ ‖x - reference‖²_Q + ‖u - trim‖²_R, with the Riccati cost on the last step.

    `Q` and `R` are diagonals. The trim is the input that cancels the plant's constant term.
    """

    plant: LinearPlant
    steps: int
    Q: list[float]
    R: list[float]
    state_limits: Box | None = None

    def solve(self, states: Floats, references: Floats | None = None) -> tuple[Floats, Bools]:
        """The first input for each of the states (count, n), and whether its program was solved.

        `references` is (count, steps, n), for steps 1 onward; the default is the origin.
        """
        A, B, c = self.plant.discrete()
        trim = np.asarray(np.linalg.lstsq(B, -c, rcond=None)[0], dtype=np.float64)
        from_state, from_inputs = _predictions(A, B, self.steps)
        Q, R = np.diag(self.Q), np.diag(self.R)
        weights = block_diag(*[Q] * (self.steps - 1), solve_discrete_are(A, B, Q, R))
        coasting = states @ from_state.T
        errors = coasting if references is None else coasting - references.reshape(coasting.shape)
        inputs, solved = _admm(
            from_inputs.T @ weights @ from_inputs + block_diag(*[R] * self.steps),
            errors @ weights @ from_inputs,
            *self._constraints(from_inputs, coasting, trim),
        )
        return self.plant.clip(inputs[:, : len(trim)] + trim), solved

    def _constraints(
        self, from_inputs: Floats, coasting: Floats, trim: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """G, lower and upper of lower <= G·inputs <= upper, with bounds for each state."""
        limits = self.plant.input_limits
        if limits is None:
            raise ValueError("the plant needs input_limits")
        G = np.eye(from_inputs.shape[1])
        lower = np.tile(limits.lower - trim, (len(coasting), self.steps))
        upper = np.tile(limits.upper - trim, (len(coasting), self.steps))
        if self.state_limits is None:
            return G, lower, upper
        low = np.tile(self.state_limits.lower, self.steps)
        high = np.tile(self.state_limits.upper, self.steps)
        rows = np.isfinite(low) | np.isfinite(high)
        return (
            np.vstack([G, from_inputs[rows]]),
            np.hstack([lower, (low - coasting)[:, rows]]),
            np.hstack([upper, (high - coasting)[:, rows]]),
        )


def _predictions(A: Floats, B: Floats, steps: int) -> tuple[Floats, Floats]:
    """F and G such that the stacked states of steps 1 onward are F·x + G·(stacked inputs)."""
    powers = [np.linalg.matrix_power(A, k) for k in range(steps + 1)]
    blocks = [[powers[k - j] @ B if j <= k else 0 * B for j in range(steps)] for k in range(steps)]
    return np.vstack(powers[1:]), np.block(blocks)


def _admm(H: Floats, q: Floats, G: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Bools]:
    """Minimises ½uᵀHu + qᵀu subject to lower <= G·u <= upper, for each row of q and the bounds."""
    rho = 1 / np.einsum("ij,ji->i", G, np.linalg.solve(H, G.T))
    inverse = np.linalg.inv(H + G.T @ (rho[:, None] * G))
    free, pull = -q @ inverse, (rho[:, None] * G) @ inverse
    z, dual = np.zeros_like(lower), np.zeros_like(lower)
    for _ in range(_ITERATIONS):
        u = free + (z - dual) @ pull
        dual += _RELAXATION * (u @ G.T) + (1 - _RELAXATION) * z
        z = np.clip(dual, lower, upper)
        dual -= z
    return u, np.abs(u @ G.T - z).max(axis=1) < _TOLERANCE
