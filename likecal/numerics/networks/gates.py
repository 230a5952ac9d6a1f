"""The compiled loops of the recurrent network, whose equations are in `recurrent.py`. They work in place."""

import numpy as np

from likecal.arrays import Array
from likecal.numerics.networks.compiled import compiled, inlined, tanh

HALF, ONE, TWO = map(np.float32, [0.5, 1, 2])  # a plain number would turn a whole loop to double precision


@compiled
def silu(values: Array, slopes: Array) -> None:
    """They come as two parts of z, and become z σ(2z) and its slope, σ + 2 (1 − σ) z σ."""
    for i in range(len(values)):
        z = values[i] + slopes[i]
        sigmoid = _sigmoid(z)
        values[i] = z * sigmoid
        slopes[i] = sigmoid + TWO * (ONE - sigmoid) * z * sigmoid


@compiled
def recur(gates: Array, weights: Array, steps: Array, states: Array) -> None:
    """It fills in the states. `gates` come as their arguments' parts from e. A row is a case of a cell."""
    for step in range(len(steps)):
        now, before = _spans(steps[step])
        gate, proposed = gates[0][now].ravel(), gates[1][now].ravel()
        to_gate, to_proposed = (states[before] @ weights[0]).ravel(), (states[before] @ weights[1]).ravel()
        for i in range(len(gate)):
            gate[i] = _sigmoid(gate[i] + to_gate[i])
            proposed[i] = tanh(proposed[i] + to_proposed[i])
        old, new = states[before].ravel(), states[now].ravel()
        for i in range(len(gate)):
            new[i] = old[i] + gate[i] * (proposed[i] - old[i])


@compiled
def recur_back(gates: Array, transposed: Array, steps: Array, states: Array, by_states: Array, by_gates: Array) -> None:
    """Back-propagation through time fills in the slopes in the gates' arguments. It adds to `by_states` as it goes."""
    for step in range(len(steps) - 1, -1, -1):
        now, before = _spans(steps[step])
        gate, proposed = gates[0][now].ravel(), gates[1][now].ravel()
        by_gate, by_proposed = by_gates[0][now].ravel(), by_gates[1][now].ravel()
        old, slope = states[before].ravel(), by_states[now].ravel()
        for i in range(len(gate)):
            by_gate[i] = TWO * slope[i] * (proposed[i] - old[i]) * gate[i] * (ONE - gate[i])
            by_proposed[i] = slope[i] * gate[i] * (ONE - proposed[i] * proposed[i])
        if step:
            first, second = (by_gates[0][now] @ transposed[0]).ravel(), (by_gates[1][now] @ transposed[1]).ravel()
            earlier = by_states[before].ravel()
            for i in range(len(gate)):
                earlier[i] += slope[i] * (ONE - gate[i]) + first[i] + second[i]


@inlined
def _sigmoid(z: np.float32) -> np.float32:
    """σ(2z)."""
    return HALF * tanh(z) + HALF


@inlined
def _spans(step: Array) -> tuple[slice, slice]:
    return slice(step[0], step[0] + step[2]), slice(step[1], step[1] + step[2])
