"""The prior, as a map from the unit cube to the inputs and a density on that cube.

Designs, regions and samplers all work in the cube, so an input's units and size never matter.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import prod
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array, Record
from likecal.errors import LikecalError, did_you_mean
from likecal.problem.priors.given import as_marginal
from likecal.problem.priors.marginals import Choice, Discrete, Fixed, Marginal, Uniform, describe_marginal
from likecal.problem.priors.of_pymc import refuse_shared_variables


class Inputs(dict[str, Any]):
    """One run's inputs. An array's parts are named `shares[0]` or `contacts[0,1]`; `x["shares"]` gives them all."""

    def __missing__(self, name: str) -> Array:
        return gathered(self, name)


def inputs_in_words(inputs: Mapping[str, Any]) -> str:
    texts = {name: repr(value) if isinstance(value, str | bool) else f"{value:.6g}" for name, value in inputs.items()}
    return ", ".join(f"{name}={text}" for name, text in texts.items())


def gathered(inputs: Mapping[str, Any], name: str) -> Array:
    """An array from its parts. If each part has a value for each of many runs, the runs are the first axis."""
    parts = {key.removeprefix(name): value for key, value in inputs.items() if key.startswith(f"{name}[")}
    if not parts:
        raise KeyError(f"There is no input {name!r}. {did_you_mean(name, inputs)}")
    flat = np.stack(list(parts.values()), axis=-1)
    if not all(re.fullmatch(r"\[\d{1,4}(,\d{1,4})+\]", key) for key in parts):
        return flat
    places = [tuple(map(int, key[1:-1].split(","))) for key in parts]
    shape = tuple(last + 1 for last in max(places))
    if prod(shape) != len(places) or sorted(places) != list(np.ndindex(shape)):
        return flat
    return flat[..., sorted(range(len(places)), key=places.__getitem__)].reshape(*flat.shape[:-1], *shape)


class Prior(ABC):
    names: tuple[str, ...]  # every input that the simulator receives, fixed ones too
    axes: tuple[str, ...]  # a name for each dimension of the cube
    integers: frozenset[str]
    choices: Mapping[str, Choice] = MappingProxyType({})  # among the integers: in a row of inputs, each is its place
    labels: dict[str, str]  # each input's prior, in words
    flat: bool = False  # whether the density on the cube is 1 everywhere

    @property
    def dim(self) -> int:
        return len(self.axes)

    @abstractmethod
    def to_inputs(self, cube: Array) -> Array:
        """(n, dim) in the cube to (n, names)."""

    @abstractmethod
    def to_cube(self, inputs: Array) -> Array:
        """(n, names) to (n, dim), with NaN where an input is outside its support."""

    @abstractmethod
    def log_density(self, cube: Array) -> Array:
        """The normalised log density on the cube, which is −inf where a constraint is broken."""

    @abstractmethod
    def log_pdf(self, inputs: Array) -> Array:
        """The log density in the inputs' own units, up to a constant."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draws from the prior, in the cube."""

    @abstractmethod
    def coordinates(self, cube: Array) -> Array:
        """Where emulators place points: as the cube, but with whole numbers snapped and unbounded tails opened out."""

    @property
    def zeros(self) -> Array:
        """The coordinate at which each input is 0, if it is linear in that and never negative; otherwise −∞."""
        return np.full(self.dim, -np.inf)

    @abstractmethod
    def describe(self) -> Record:
        """The prior as data, for `restore_prior`."""

    def frame(self, inputs: Array) -> pd.DataFrame:
        """As the user sees them, with each choice by its name."""
        table = self.numbers(inputs)
        for name, choice in self.choices.items():
            table[name] = np.array(choice.options)[table[name].to_numpy()]
        return table

    def numbers(self, inputs: Array) -> pd.DataFrame:
        table = pd.DataFrame(np.reshape(inputs, (-1, len(self.names))), columns=list(self.names))
        return table.astype(dict.fromkeys(self.integers, "int64"))

    def mapping(self, row: Array) -> Inputs:
        """One row of inputs, as the simulator receives it."""
        pairs = zip(self.names, row.tolist(), strict=True)
        values: Record = {name: int(value) if name in self.integers else value for name, value in pairs}
        return Inputs(values | {name: choice.options[values[name]] for name, choice in self.choices.items()})

    def read_frame(self, frame: Any) -> Array:
        """(n, names) from a user's table or mapping, matched by name. Only the varying inputs must be there."""
        single = isinstance(frame, Mapping | pd.Series) and all(np.ndim(value) == 0 for value in dict(frame).values())
        table = pd.DataFrame([dict(frame)] if single else frame)
        middle = self.to_inputs(np.full((1, self.dim), 0.5))[0]
        missing = [name for name in self.required if name not in table]
        if missing:
            raise LikecalError(f"The table has no column for the input(s) {', '.join(missing)}.")
        table = table.copy()
        for name, choice in self.choices.items():
            table[name] = choice.places(table[name])
        try:
            columns = [table.get(name, np.full(len(table), middle[i])) for i, name in enumerate(self.names)]
            return np.column_stack(columns).astype(float)
        except (TypeError, ValueError) as error:
            raise LikecalError(f"The table's inputs must be numbers: {error}.") from None

    @property
    def required(self) -> tuple[str, ...]:
        """The inputs from which the rest follow."""
        return self.axes


class IndependentPrior(Prior):
    """A distribution for each input. The cube holds their cumulative probabilities."""

    flat = True

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.marginals = {name: as_marginal(name, prior) for name, prior in given.items()}
        refuse_shared_variables(given)
        self._varying: dict[str, Marginal] = {n: m for n, m in self.marginals.items() if not isinstance(m, Fixed)}
        self.names, self.axes = tuple(self.marginals), tuple(self._varying)
        self._columns = [self.names.index(name) for name in self.axes]
        self.labels = {name: marginal.label for name, marginal in self.marginals.items()}
        self.choices = {name: marginal for name, marginal in self.marginals.items() if isinstance(marginal, Choice)}
        self.integers = frozenset(
            name
            for name, marginal in self.marginals.items()
            if (isinstance(marginal, Discrete) and marginal.whole)
            or (isinstance(marginal, Fixed) and isinstance(marginal.value, int))
        )

    def to_inputs(self, cube: Array) -> Array:
        fixed = [marginal.value if isinstance(marginal, Fixed) else 0.0 for marginal in self.marginals.values()]
        inputs = np.tile(np.array(fixed, float), (len(cube), 1))
        for axis, marginal in enumerate(self._varying.values()):
            inputs[:, self._columns[axis]] = marginal.quantile(cube[:, axis])
        return inputs

    def to_cube(self, inputs: Array) -> Array:
        pairs = zip(self._columns, self._varying.values(), strict=True)
        return np.column_stack([marginal.cdf(inputs[:, column]) for column, marginal in pairs])

    def log_density(self, cube: Array) -> Array:
        return np.zeros(len(cube))

    def log_pdf(self, inputs: Array) -> Array:
        pairs = zip(self._columns, self._varying.values(), strict=True)
        return np.sum([marginal.log_pdf(inputs[:, column]) for column, marginal in pairs], axis=0)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.random((size, self.dim))

    def coordinates(self, cube: Array) -> Array:
        placed = np.array(cube, float)
        for axis, marginal in enumerate(self._varying.values()):
            if not isinstance(marginal, Uniform):
                placed[:, axis] = marginal.coordinate(cube[:, axis])
        return placed

    @property
    def zeros(self) -> Array:
        marginals = self._varying.values()
        return np.array(
            [m.low / (m.low - m.high) if isinstance(m, Uniform) and m.low >= 0 else -np.inf for m in marginals]
        )

    def describe(self) -> Record:
        marginals = [describe_marginal(marginal) for marginal in self.marginals.values()]
        return {"kind": "independent", "names": list(self.names), "marginals": marginals}
