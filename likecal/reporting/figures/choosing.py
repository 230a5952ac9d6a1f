"""Which inputs and outputs a figure shows, when there are too many for all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from likecal.arrays import Array
from likecal.errors import LikecalError, did_you_mean
from likecal.problem.definition import Definition
from likecal.reporting.facts import prior_draws, varying_inputs
from likecal.reporting.figures.scales import Scale, looks_logarithmic, weighted_quantiles
from likecal.seeds import generator

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Choice:
    places: list[int]
    note: str  # says what was left out, if anything


def choose(kind: str, names: Sequence[str], given: Names, interest: Array, most: int, why: str) -> Choice:
    """The names that were `given`, or else the `most` with the greatest `interest`, in their own order.

    A target's name stands for all its cells, `name[label]`. `kind` is the argument that takes the names.
    """
    if given is not None:
        return Choice(named_places(kind, names, given), "")
    places = np.sort(np.argsort(-np.nan_to_num(interest, nan=-np.inf), kind="stable")[:most]).tolist()
    note = f"Shown: {most} of {len(names):,} {kind}, {why}; name others with {kind}=."
    return Choice(places, note if len(names) > most else "")


def named_places(kind: str, names: Sequence[str], given: str | Sequence[str]) -> list[int]:
    places: list[int] = []
    for wanted in [given] if np.isscalar(given) else given:
        found = [place for place, name in enumerate(names) if name == wanted]
        found = found or [place for place, name in enumerate(names) if name.startswith(f"{wanted!s}[")]
        if not found:
            raise LikecalError(f"{kind}: this figure has no {wanted!r} to show. {did_you_mean(str(wanted), names)}")
        places += found
    if not places:
        raise LikecalError(f"{kind} is empty. Name at least one, or leave it out.")
    return list(dict.fromkeys(places))


@dataclass(frozen=True, eq=False)
class Input:
    """One varying input: sorted draws from its prior, and weighted values from a posterior or a region."""

    name: str
    column: int  # in a row of inputs
    prior: Array
    values: Array
    weights: Array
    whole: bool
    choices: tuple[str, ...] = ()  # what its values stand for

    def prior_cdf(self, values: Array) -> Array:
        return np.interp(values, self.prior, np.linspace(0, 1, len(self.prior)))

    def scale(self, values: Array, margin: float = 0.04) -> Scale:
        if self.choices:
            return Scale(low=-0.5, high=len(self.choices) - 0.5, whole=True, names=self.choices)
        return Scale.around(values, log=looks_logarithmic(self.prior), whole=self.whole, margin=margin)

    def bulk(self) -> Array:
        """The range of the weighted values, without the far tails."""
        return weighted_quantiles(self.values, self.weights, [0.001, 0.999])

    @property
    def full_scale(self) -> Scale:
        """The range of the prior and of the values, without the far tails."""
        return self.scale(np.r_[np.quantile(self.prior, [0.0005, 0.9995]), self.bulk()], 0.001)

    def close_up(self, room: float) -> Scale:
        """The range of the values, and this share of it again on each side, within the prior's."""
        low, high = self.full_scale.position(self.bulk())
        ends = self.full_scale.at(np.clip(np.array([-room, 1 + room]) * (high - low) + low, 0, 1))
        return self.scale(np.clip(np.round(ends), self.prior[0], self.prior[-1]) if self.whole else ends, 0)

    @property
    def narrowing(self) -> float:
        """The spread of the prior's ranks over the prior, less their spread over the values."""
        ranks = self.prior_cdf(self.values)
        return float(self.prior_cdf(self.prior).std() - np.sqrt(self.weights @ (ranks - self.weights @ ranks) ** 2))


def inputs_of(problem: Definition, seed: int, inputs: Array, weights: Array | None = None) -> list[Input]:
    draws = prior_draws(problem, 2000, generator(seed, "prior for plots"))
    prior, weights = problem.prior, np.full(len(inputs), 1 / len(inputs)) if weights is None else weights
    columns = {name: prior.names.index(name) for name in varying_inputs(problem)}
    return [
        Input(
            name=name,
            column=column,
            prior=np.sort(draws[name].to_numpy(float)),
            values=inputs[:, column],
            weights=weights,
            whole=name in prior.integers,
            choices=tuple(map(str, prior.choices[name].options)) if name in prior.choices else (),
        )
        for name, column in columns.items()
    ]


def most_narrowed(inputs: list[Input], given: Names, most: int) -> tuple[list[Input], str]:
    interest = np.array([each.narrowing for each in inputs])
    choice = choose("inputs", [each.name for each in inputs], given, interest, most, "those that the data narrow most")
    return [inputs[place] for place in choice.places], choice.note
