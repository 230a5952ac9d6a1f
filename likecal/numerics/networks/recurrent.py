"""A small recurrent network, which reads several sequences of cells with one set of weights. For each cell,

    e = silu(x A + f W₀)                    x holds the inputs, and f what is known before the cell
    h = h′ + g (tanh(e W₁ + h′ U₁) − h′)    h′ is the state at the cell before, and g = σ(e W₂ + h′ U₂) is a gate
    u = silu(h U₃ + e W₃)
    output = [x, f, u, h] W₄

A alone may differ between cells: it is a shared part, a part that is smooth in time, and a part of the cell's own.
Arrays are in single precision.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from likecal.arrays import Array
from likecal.numerics.networks.gates import recur, recur_back, silu

Parameters = dict[str, Array]
BY_CELL = "smooth", "own"  # the parameters of A that are not shared

OWN_SCALE = 0.15  # a cell's own part of A learns this slowly, since it has only that cell's examples
SLOPE_SCALE = 0.4  # and slopes in the inputs differ between cells less readily than biases do
# The root mean square length of U₁'s and U₂'s columns. Long training lets them drift, and at about twice this the state
# turns chaotic: its gradients explode, and the network never recovers.
MOST_GAIN = 1.0


@dataclass(frozen=True, kw_only=True)
class Size:
    width: int  # of e and u
    state: int  # of h


@dataclass(frozen=True, eq=False, kw_only=True)
class Layout:
    """Cells stand in order of their step: the first of every sequence, then the second, and so on.

    Longer sequences come first within a step, so those that are still going are always a leading slice.
    """

    counts: Array  # of the sequences at each step
    smooth: Array  # (cells, functions) of time and of the sequence

    @cached_property
    def steps(self) -> Array:
        """For each: its first cell, that of the step before, and its count. Before the first are zeros, at the end."""
        starts = np.r_[0, np.cumsum(self.counts)]
        return np.column_stack([starts[:-1], np.r_[starts[-1], starts[:-2]], self.counts])

    @cached_property
    def previous(self) -> Array:
        return np.concatenate([np.arange(before, before + count) for _, before, count in self.steps])


def initial(
    layout: Layout, inputs: int, features: int, start: Array, rng: np.random.Generator, size: Size
) -> Parameters:
    """The outputs begin near `start`. The last feature must be the constant 1."""
    width, state = size.width, size.state

    def random(rows: int, columns: int, gain: float = 1.0) -> Array:
        return rng.normal(0, gain / np.sqrt(rows), (rows, columns))

    parameters = {
        "first": random(inputs + features, width, 0.7),
        "smooth": np.zeros((layout.smooth.shape[1], (inputs + 1) * width)),
        "own": np.zeros((len(layout.smooth), (inputs + 1) * width)),
        "into": random(width + 1, 2 * state),
        "again": random(state, 2 * state, 0.5),
        "second": random(width + state + 1, width),
        "last": random(width + state + inputs + features, len(start), 0.03),
    }
    parameters["into"][-1, :state] = np.linspace(-1.2, 1, state)  # memories of about one cell to a dozen
    parameters["last"][inputs + features - 1] = start
    return {name: value.astype(np.float32) for name, value in parameters.items()}


def shrink(parameters: Parameters, shared: float, by_cell: float) -> None:
    """Weight decay, by these factors. It spares the direct path from x and f, so a linear rule is left unbiased.

    The state's own weights shrink further if their gain is too high.
    """
    for name, value in parameters.items():
        value[len(parameters["first"]) if name == "last" else 0 :] *= by_cell if name in BY_CELL else shared
    again = parameters["again"]
    gain = np.sqrt(np.vdot(again, again) / again.shape[1])
    again /= max(gain / MOST_GAIN, 1)


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Of one table of units, which stand in the order x, f, u, h, e and 1, so that each layer reads a stretch of it."""

    given: slice  # x and f
    u: slice
    h: slice
    e: slice


def _rows(parameters: Parameters) -> Rows:
    (u, width), state = parameters["first"].shape, len(parameters["again"])
    h, e = u + width, u + width + state
    return Rows(given=slice(0, u), u=slice(u, h), h=slice(h, e), e=slice(e, e + width))


@dataclass(frozen=True, eq=False, kw_only=True)
class Pass:
    """One evaluation, with what its gradient needs."""

    x: Array
    units: Array  # (rows, cells × cases)
    slopes: Array  # of the silus that give e and u: (2, width, cells × cases)
    gates: Array  # g and the tanh: (2, cells × cases, state)
    states: Array  # h, and then the zeros: (cells, cases, state)
    outputs: Array  # (outputs, cells, cases)


def forward(parameters: Parameters, layout: Layout, x: Array, features: Array) -> Pass:
    """`x` is (cases, inputs). `features` is (cells, cases, features); it may have one case, which serves them all."""
    rows, cells, cases = _rows(parameters), len(features), len(x)
    units = _table(rows, x, features, parameters["first"].dtype)
    slopes = np.zeros((2, *units[rows.e].shape), units.dtype)
    np.matmul(_by_cell(parameters, layout, x.shape[1]), with_one(x).T, out=units[rows.e].reshape(-1, cases))
    np.matmul(parameters["first"].T, units[rows.given], out=slopes[0])
    silu(units[rows.e].ravel(), slopes[0].ravel())
    gates = units[rows.e.start :].T @ _halves(parameters["into"])
    states = np.zeros((cells + layout.counts[0], cases, gates.shape[-1]), units.dtype)
    recur(gates, _halves(parameters["again"]), layout.steps * cases, _flat(states))
    units[rows.h] = _flat(states[:cells]).T
    np.matmul(parameters["second"].T, units[rows.h.start :], out=units[rows.u])
    silu(units[rows.u].ravel(), slopes[1].ravel())
    outputs = (parameters["last"].T @ units[: rows.h.stop]).reshape(-1, cells, cases)
    return Pass(x=x, units=units, slopes=slopes, gates=gates, states=states, outputs=outputs)


def backward(parameters: Parameters, layout: Layout, done: Pass, slopes: Array) -> Parameters:
    """The gradient of a loss in the parameters, from its `slopes` in the outputs."""
    rows, units, last = _rows(parameters), done.units, parameters["last"]
    from_h, from_e = np.split(parameters["second"][:-1], [len(parameters["again"])])
    slopes = np.ascontiguousarray(slopes, units.dtype).reshape(len(slopes), -1)
    by_u = last[rows.u] @ slopes
    by_u *= done.slopes[1]
    by_h = by_u.T @ from_h.T
    by_h += slopes.T @ last[rows.h].T
    by_gates = np.empty_like(done.gates)
    transposed = np.ascontiguousarray(_halves(parameters["again"]).mT)
    recur_back(done.gates, transposed, layout.steps * len(done.x), _flat(done.states), by_h, by_gates)
    by_e = from_e @ by_u
    for weights, part in zip(_halves(parameters["into"][:-1]), by_gates, strict=True):
        by_e += weights @ part.T
    by_e *= done.slopes[0]
    by_cell = _by_cell_back(done.x, by_e)
    return {
        "first": units[rows.given] @ by_e.T,
        "smooth": layout.smooth.T @ by_cell,
        "own": OWN_SCALE * by_cell,
        "into": np.hstack(list(units[rows.e.start :] @ by_gates)),
        "again": np.hstack(list(_flat(done.states[layout.previous]).T @ by_gates)),
        "second": units[rows.h.start :] @ by_u.T,
        "last": units[: rows.h.stop] @ slopes.T,
    }


def _table(rows: Rows, x: Array, features: Array, precision: np.dtype) -> Array:
    """With x, f and 1 filled in."""
    units = np.empty((rows.e.stop + 1, len(features), len(x)), precision)
    units[: x.shape[1]] = x.T[:, None]
    units[x.shape[1] : rows.given.stop] = features.transpose(2, 0, 1)
    units[-1] = 1
    return units.reshape(len(units), -1)


@cache
def _slope_scales(inputs: int) -> Array:
    return np.r_[np.full(inputs, SLOPE_SCALE), 1].astype(np.float32)[:, None]


def _by_cell(parameters: Parameters, layout: Layout, inputs: int) -> Array:
    """What A does not share, with a last column of biases: (width × cells, inputs + 1)."""
    weights = layout.smooth @ parameters["smooth"] + OWN_SCALE * parameters["own"]
    weights = weights.reshape(len(weights), inputs + 1, -1) * _slope_scales(inputs)
    return weights.transpose(2, 0, 1).reshape(-1, inputs + 1)


def _by_cell_back(x: Array, by_e: Array) -> Array:
    """From the slopes in e's argument, those in each cell's part of A: (cells, (inputs + 1) × width)."""
    slopes = (by_e.reshape(-1, len(x)) @ with_one(x)).reshape(len(by_e), -1, x.shape[1] + 1).transpose(1, 2, 0)
    return (np.ascontiguousarray(slopes) * _slope_scales(x.shape[1])).reshape(len(slopes), -1)


def with_one(x: Array) -> Array:
    return np.column_stack([x, np.ones(len(x), x.dtype)])


def _halves(weights: Array) -> Array:
    return np.ascontiguousarray(weights.reshape(len(weights), 2, -1).swapaxes(0, 1))


def _flat(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])
