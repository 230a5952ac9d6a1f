"""A small recurrent network, which reads several sequences of cells with one set of weights. For each cell,

    e = silu(x A + f W₀)                    x holds the inputs, and f what is known before the cell
    h = h′ + g (tanh(e W₁ + h′ U₁) − h′)    h′ is the state at the cell before, and g = σ(e W₂ + h′ U₂) is a gate
    u = silu(e W₃ + h U₃)
    output = [u, h, x, f] W₄

A alone may differ between cells: it is a shared part, a part that is smooth in time, and a part of the cell's own.
Arrays are (cells, cases, ...), in single precision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from likecal.arrays import Array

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
    def steps(self) -> list[tuple[slice, slice]]:
        """Each step's cells, and those before them. The first step's are a stretch of zeros after the last cell."""
        starts = np.r_[0, np.cumsum(self.counts)].tolist()
        before = [starts[-1], *starts[:-2]]
        spans = zip(starts, before, self.counts.tolist(), strict=False)
        return [(slice(start, start + count), slice(last, last + count)) for start, last, count in spans]

    @cached_property
    def previous(self) -> Array:
        return np.concatenate([np.arange(before.start, before.stop) for _, before in self.steps])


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
    parameters["last"][-1] = start
    return {name: value.astype(np.float32) for name, value in parameters.items()}


def _sizes(parameters: Parameters) -> tuple[int, int]:
    return parameters["second"].shape[1], len(parameters["again"])


def shrink(parameters: Parameters, shared: float, by_cell: float) -> None:
    """Weight decay, by these factors. It spares the direct path from x and f, so a linear rule is left unbiased.

    The state's own weights shrink further if their gain is too high.
    """
    for name, value in parameters.items():
        value[: sum(_sizes(parameters)) if name == "last" else None] *= by_cell if name in BY_CELL else shared
    again = parameters["again"]
    gain = np.sqrt(np.vdot(again, again) / again.shape[1])
    again /= max(gain / MOST_GAIN, 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Pass:
    """One evaluation, with what its gradient needs."""

    x: Array
    features: Array
    first: "Silu"
    gates: Array  # g and the tanh: (2, cells, cases, state)
    states: Array  # h, and then the zeros
    second: "Silu"
    outputs: Array  # (outputs, cells, cases)


def forward(parameters: Parameters, layout: Layout, x: Array, features: Array) -> Pass:
    """`x` is (cases, inputs). `features` may have one case, which then serves them all."""
    inputs = x.shape[1]
    cells = len(features)
    width, state = _sizes(parameters)
    into, second, last = parameters["into"], parameters["second"], parameters["last"]
    embedded = with_one(x) @ _by_cell(parameters, layout, inputs)
    embedded += _times(features, parameters["first"][inputs:])
    first = Silu(embedded)
    gates = (_flat(first.values) @ _halves(into[:-1])).reshape(2, cells, len(x), state)
    gates += _halves(into[-1:])[:, None]
    states = _recur(gates, _halves(parameters["again"]), layout)
    mixed = _times(first.values, second[:width])
    mixed += _times(states[:cells], second[width:-1])
    mixed += second[-1]
    hidden = Silu(mixed)
    direct = last[width + state :]
    outputs = _times(hidden.values, last[:width]) + _times(states[:cells], last[width : width + state])
    outputs += x @ direct[:inputs] + _times(features, direct[inputs:])
    outputs = outputs.transpose(2, 0, 1)
    return Pass(x=x, features=features, first=first, gates=gates, states=states, second=hidden, outputs=outputs)


def backward(parameters: Parameters, layout: Layout, done: Pass, slopes: Array) -> Parameters:
    """The gradient of a loss in the parameters, from its `slopes` in the outputs."""
    into, second, last = parameters["into"], parameters["second"], parameters["last"]
    width, state = _sizes(parameters)
    slopes = np.ascontiguousarray(slopes.transpose(1, 2, 0), np.float32)
    embedded = done.first.values
    states = done.states[: len(embedded)]
    by_mixed = done.second.pulled(_times(slopes, last[:width].T))
    by_states = _times(by_mixed, second[width:-1].T) + _times(slopes, last[width : width + state].T)
    before = done.states[layout.previous]
    by_gates = _recur_back(done.gates, before, by_states, _halves(parameters["again"]), layout)
    by_embedded = _times(by_mixed, second[:width].T)
    for part, weights in zip(by_gates, _halves(into[:-1]), strict=True):
        by_embedded += _times(part, weights.T)
    by_embedded = done.first.pulled(by_embedded)
    by_cell = with_one(done.x).T @ by_embedded
    scaled = (by_cell * _slope_scales(done.x.shape[1])).reshape(len(by_cell), -1)
    ones = np.ones((*embedded.shape[:2], 1), np.float32)
    return {
        "first": np.vstack([by_cell[:, :-1].sum(0), _outer([done.features], by_embedded)]),
        "smooth": layout.smooth.T @ scaled,
        "own": OWN_SCALE * scaled,
        "into": np.hstack([_outer([embedded, ones], part) for part in by_gates]),
        "again": np.hstack([_outer([before], part) for part in by_gates]),
        "second": _outer([embedded, states, ones], by_mixed),
        "last": np.vstack(
            [_outer([done.second.values, states], slopes), done.x.T @ slopes.sum(0), _outer([done.features], slopes)]
        ),
    }


def _slope_scales(inputs: int) -> Array:
    return np.r_[np.full(inputs, SLOPE_SCALE), 1].astype(np.float32)[:, None]


def _by_cell(parameters: Parameters, layout: Layout, inputs: int) -> Array:
    """A, with a last row of biases: (cells, inputs + 1, width)."""
    weights = layout.smooth @ parameters["smooth"] + OWN_SCALE * parameters["own"]
    weights = weights.reshape(len(weights), inputs + 1, -1) * _slope_scales(inputs)
    weights[:, :-1] += parameters["first"][:inputs]
    return weights


def _recur(gates: Array, weights: Array, layout: Layout) -> Array:
    """The states. `gates` come as their part from e, and are finished in place, with σ(2a) = (1 + tanh a) / 2."""
    _, cells, cases, state = gates.shape
    states = np.zeros((cells + layout.counts[0], cases, state), gates.dtype)
    for now, before in layout.steps:
        both, old, new = gates[:, now], states[before], states[now]
        both += (old.reshape(-1, state) @ weights).reshape(both.shape)
        np.tanh(both, out=both)
        gate = both[0]
        gate *= 0.5
        gate += 0.5
        np.subtract(both[1], old, out=new)
        new *= gate
        new += old
    return states


def _recur_back(gates: Array, before: Array, by_states: Array, weights: Array, layout: Layout) -> Array:
    """Back-propagation through time: the slopes in the gates' arguments. It adds to `by_states` as it goes."""
    gate, proposed = gates
    kept = 1 - gate
    by_gates = np.stack([2 * (proposed - before) * gate * kept, gate * (1 - proposed * proposed)])
    transposed = np.ascontiguousarray(weights.transpose(0, 2, 1))
    for now, earlier in reversed(layout.steps):
        both, slope = by_gates[:, now], by_states[now]
        both *= slope
        if now.start:
            through = (both.reshape(2, -1, gate.shape[-1]) @ transposed).reshape(both.shape)
            by_states[earlier] += slope * kept[now] + through[0] + through[1]
    return by_gates


class Silu:
    """z σ(2z), whose slope is σ + 2 (1 − σ) z σ."""

    def __init__(self, z: Array) -> None:
        self._sigmoid = np.tanh(z)
        self._sigmoid *= 0.5
        self._sigmoid += 0.5
        self.values = np.multiply(z, self._sigmoid, out=z)

    def pulled(self, slopes: Array) -> Array:
        slope = 1 - self._sigmoid
        slope *= self.values
        slope *= 2
        slope += self._sigmoid
        return np.multiply(slope, slopes, out=slope)


def with_one(x: Array) -> Array:
    return np.column_stack([x, np.ones(len(x), x.dtype)])


def _halves(weights: Array) -> Array:
    return np.ascontiguousarray(weights.reshape(len(weights), 2, -1).swapaxes(0, 1))


def _flat(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1])


def _times(values: Array, weights: Array) -> Array:
    """As `@`, in one call of BLAS."""
    return (_flat(values) @ np.ascontiguousarray(weights)).reshape(*values.shape[:-1], -1)


def _outer(parts: list[Array], slopes: Array) -> Array:
    """Σ part ⊗ slope over cells and cases, for parts that stand side by side."""
    return np.vstack([_flat(part).T @ _flat(slopes) for part in parts])
