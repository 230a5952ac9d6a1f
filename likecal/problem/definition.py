"""A calibration problem: a simulator, priors and targets."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakSet

import numpy as np
import pandas as pd
from scipy.special import softmax

from likecal.arrays import Array, Outputs, Record
from likecal.errors import FailedRunError, LikecalError, OutputError, did_you_mean
from likecal.handles import unwrapped
from likecal.problem.kinds import TARGET_KINDS
from likecal.problem.labels.frames import outputs_of_frame
from likecal.problem.labels.order import InCellOrder
from likecal.problem.labels.sources import Source
from likecal.problem.limits import MAX_INPUTS, MAX_OUTPUT_VALUES
from likecal.problem.outputs.others import OWN, other_outputs
from likecal.problem.outputs.whole import WHOLE, as_whole, packed
from likecal.problem.priors.joint import JointPrior, StoredJointPrior
from likecal.problem.priors.marginals import restore_marginal
from likecal.problem.priors.prior import IndependentPrior, Prior, inputs_in_words
from likecal.problem.target import Target, log_mean

REMARKS = f"{OWN}remarks"  # the output in which a run keeps any doubts about how its labels were read
SOURCES = f"{OWN}sources."  # and a target's name: what its traced cells were held against

_warned: WeakSet[Target] = WeakSet()  # of such doubts, which every run would repeat


@dataclass(frozen=True, eq=False)
class Definition:
    """The record inside a `Problem`."""

    simulator: Any
    prior: Prior
    targets: dict[str, Target]
    new_prior: Prior | None = None  # after reweighting, the prior that replaces the one of the cube
    ignores_failures: bool = False  # whether a failed run says nothing about its inputs

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.prior.names

    def __repr__(self) -> str:
        width = max(len(name) for name in (*self.inputs, *self.targets))
        lines = [f"Problem with {len(self.inputs)} input(s) and {len(self.targets)} target(s)", "Priors"]
        lines += [f"  {name:<{width}}  {label}" for name, label in self.prior.labels.items()]
        lines += ["Targets", *(f"  {name:<{width}}  {target!r}" for name, target in self.targets.items())]
        return "\n".join([*lines, *missing_notes(self)])


def define(simulator: Any, priors: Any, targets: Any) -> Definition:
    """A definition from the user's arguments, all checked."""
    if not (simulator is None or callable(simulator) or isinstance(simulator, list | tuple)):
        raise LikecalError(
            f"The simulator must be a function of (x, rng), or a command as a list of words, not {simulator!r:.60}."
        )
    targets, prior = checked_targets(targets), as_prior(priors)
    check_estimated(prior, targets)
    return Definition(simulator, prior, targets)


def checked_problem(given: Any) -> Definition:
    """The definition inside a `Problem`, with its own copy of the targets, which the user may go on to change."""
    if not isinstance(definition := unwrapped(given), Definition):
        hint = " For a study, use read_study(folder)." if isinstance(given, str | os.PathLike) else ""
        raise LikecalError(f"The problem must be a likecal.Problem, not {given!r:.60}.{hint}")
    return replace(definition, targets=checked_targets(definition.targets))


def as_prior(priors: Any) -> Prior:
    prior: Prior
    if isinstance(priors, Prior):
        return priors
    if hasattr(priors, "free_RVs"):
        prior = JointPrior(priors)
    elif isinstance(priors, Mapping) and all(isinstance(name, str) and name for name in priors):
        if len(priors) > MAX_INPUTS:
            raise LikecalError(f"There are {len(priors):,} inputs; the limit is {MAX_INPUTS:,}.")
        prior = IndependentPrior(priors)
    else:
        raise LikecalError("The priors must map each input's name to its prior, or be a pm.Model.")
    if not prior.dim:
        raise LikecalError("No input varies, so there is nothing to calibrate. Give at least one a range.")
    return prior


def checked_targets(targets: Any) -> dict[str, Target]:
    if not isinstance(targets, Mapping) or not targets:
        raise LikecalError("The targets must map at least one output's name to a target, such as Binomial(3, 10).")
    for name, target in targets.items():
        if not isinstance(name, str) or not isinstance(target, Target):
            kinds = ", ".join(cls.__name__ for cls in TARGET_KINDS.values())
            raise LikecalError(f"The target {name!r} must be named by text and be one of {kinds}, not {target!r:.60}.")
        if type(target) not in TARGET_KINDS.values():
            raise LikecalError(
                f"The target {name!r} is a subclass, {type(target).__name__}, and a store could not bring it back. For "
                "a likelihood of your own, have the simulator return its logarithm, and use LogLikelihood()."
            )
    return dict(targets)


def check_estimated(prior: Prior, targets: Mapping[str, Target]) -> None:
    """An sd or the like that is given as text must name an input, whose prior keeps it valid."""
    for name, target in targets.items():
        for argument, part in target.estimated.items():
            opening = f"The {argument} of the target {name!r} is the input {part.input!r}"
            if part.input not in prior.names:
                raise LikecalError(f"{opening}, which has no prior. {did_you_mean(part.input, prior.names)}")
            if part.input in prior.choices:
                raise LikecalError(f"{opening}, which must be a number, but is {prior.labels[part.input]}.")
            if prior.flat:
                ends = prior.to_inputs(np.repeat([[1e-6], [1 - 1e-6]], prior.dim, axis=1))
                ends = ends[:, prior.names.index(part.input)]
                for value in ends[~part.rule.holds(ends)]:
                    raise LikecalError(f"{opening}, which must be {part.rule.text}, but its prior reaches {value:.3g}.")


def read_outputs(problem: Definition, given: Any, inputs: Mapping[str, Any] | None = None) -> Outputs:
    """What a simulator returned, checked, with the targets' outputs in standard form.

    Those that have labels are also kept whole. Other outputs are kept if they are arrays of numbers or of text.
    Raises FailedRunError for None or NaN, and OutputError for anything that cannot be right.
    """
    if given is None or (isinstance(given, float) and np.isnan(given)):
        raise FailedRunError(f"The simulator returned {given}.")
    if isinstance(given, pd.DataFrame):
        pairs = [name for name, target in problem.targets.items() if target.denominators]
        given = outputs_of_frame(given, {name: target.cells for name, target in problem.targets.items()}, pairs)
    elif isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        raise OutputError(f"The simulator must return a mapping of outputs by name, not {given!r:.80}.{_at(inputs)}")
    outputs: Outputs = {}
    wholes: Outputs = {}
    remarks: dict[str, list[str]] = defaultdict(list)
    for name, target in problem.targets.items():
        if name not in given:
            returned = ", ".join(repr(key) for key in list(given)[:20]) or "nothing"
            raise OutputError(f"The simulator gave no output for the target {name!r}; it gave {returned}.{_at(inputs)}")
        value = given[name]
        if whole := as_whole(target, value):
            wholes[WHOLE + name] = packed(whole)
            value = value if isinstance(value, list) else whole  # so that its labels are worked out only once
        try:
            outputs[name] = target.read(value, inputs, remarks[name])
        except (OutputError, FailedRunError) as error:
            raise type(error)(f"Target {name!r}: {error}.{_at(inputs)}") from None
    others = {name: value for name, value in given.items() if name not in problem.targets}
    outputs |= dict(other_outputs(others, whole=not problem.targets))
    for name, said in remarks.items():
        if sources := [remark for remark in said if isinstance(remark, Source)]:
            outputs[SOURCES + name] = np.array(sources)
            said[:] = [remark for remark in said if not isinstance(remark, Source)]
    if texts := [f"Target {name!r}: {remark}." for name in remarks for remark in remarks[name]]:
        outputs[REMARKS] = np.array(texts)
        if (first := next(problem.targets[name] for name in remarks if remarks[name])) not in _warned:
            _warned.add(first)
            warnings.warn("\n".join(texts), stacklevel=1)
    size = sum(array.size for array in outputs.values())
    if size > MAX_OUTPUT_VALUES:
        raise OutputError(f"One run gave {size:,} values; the limit is {MAX_OUTPUT_VALUES:,}. Return summaries.")
    return outputs | wholes


def read_again(problem: Definition, old: Definition, outputs: Outputs, inputs: Mapping[str, Any]) -> Outputs:
    """A run that was stored for the `old` problem, in standard form for this one."""
    given: dict[str, Any] = {name: np.asarray(outputs[name]) for name in problem.targets if name in outputs}
    for name, target in old.targets.items():
        parts = tuple(map(InCellOrder, target.columns(outputs[name]).values()))
        given[name] = parts if len(parts) > 1 else parts[0]
    return outputs | read_outputs(problem, given, inputs)


def proportions_complaint(problem: Definition, outputs: Outputs, inputs: Mapping[str, Any] | None = None) -> str | None:
    """The message for a run that seems to give proportions as counts: none is above 1, and some are fractions.

    A model of expected counts can do the same where an epidemic dies out, so one such run among others proves nothing.
    """
    for name, target in problem.targets.items():
        cell = target.fractional_cell(outputs[name])
        if cell is not None:
            return (
                f"Target {name!r}: cell {target.labels[cell]!r} is a fraction and no cell is above 1, so these look "
                f"like proportions. Return counts: multiply by the size of the simulated cohort. If they are expected "
                f"values, give the target expected=True.{_at(inputs)}"
            )
    return None


def _at(inputs: Mapping[str, Any] | None) -> str:
    return f" Inputs: {inputs_in_words(inputs)}." if inputs else ""


def map_runs(function: Callable[[Array], Array], outputs: Sequence[Array]) -> Array:
    """Apply `function` to stacks of one target's outputs. Runs may differ in R, so it must reduce over that axis."""
    by_shape = defaultdict(list)
    for index, output in enumerate(outputs):
        by_shape[output.shape].append(index)
    order, results = [], []
    for shape, indices in by_shape.items():
        step = max(1, 1_000_000 // int(np.prod(shape)))
        order += indices
        for start in range(0, len(indices), step):
            results.append(function(np.stack([outputs[index] for index in indices[start : start + step]])))
    return np.concatenate(results)[np.argsort(order)] if results else np.empty(0)


def log_likelihoods(problem: Definition, runs: Sequence[Outputs | None]) -> Array:
    """The log-likelihood of each run. A failed run, None, has −inf.

    Targets with the same number of replicates share their rows, so L is the mean over rows of the targets' product.
    That is unbiased for independent rows too. Those with different numbers are averaged apart, and multiplied.
    """
    total = np.full(len(runs), -np.inf)
    for indices, rows in _by_row(problem, runs, least=1):
        total[indices] = sum(map(log_mean, rows.values()))
    return total


def replicate_weights(problem: Definition, runs: Sequence[Outputs]) -> list[dict[int, Array]]:
    """For each run, and each number of replicates above 1 that its targets have: the rows' shares of its likelihood."""
    shares: list[dict[int, Array]] = [{} for _ in runs]
    for indices, rows in _by_row(problem, runs, least=2):
        for count, each in rows.items():
            for index, row in zip(indices, softmax(np.maximum(each, -1e300), axis=-1), strict=True):
                shares[index][count] = row
    return shares


def _by_row(
    problem: Definition, runs: Sequence[Outputs | None], least: int
) -> Iterator[tuple[list[int], dict[int, Array]]]:
    """Finished runs of one shape; and for each R of at least `least`, its targets' summed log L: (runs, R)."""
    alike = defaultdict(list)
    for index, run in enumerate(runs):
        if run is not None:
            alike[tuple(run[name].shape[-2] for name in problem.targets)].append(index)
    for counts, indices in alike.items():
        rows: dict[int, Array] = {}
        for count, (name, target) in zip(counts, problem.targets.items(), strict=True):
            if count >= least:
                outputs = [(runs[index] or {})[name] for index in indices]
                rows[count] = rows.get(count, 0) + map_runs(target.log_likelihoods, outputs)
        yield indices, rows


def replicate_means(
    function: Callable[[Array], Array], outputs: Sequence[Array], shares: Sequence[Mapping[int, Array]]
) -> Array:
    """`function` of one target's outputs, averaged over each run's rows by their `replicate_weights`, or equally."""
    counts, means, order = np.array([output.shape[-2] for output in outputs]), [], []
    for count in np.unique(counts).tolist():
        order += (indices := np.flatnonzero(counts == count).tolist())
        weights = np.array([shares[index].get(count, np.full(count, 1 / count)) for index in indices])
        means.append(np.einsum("nr,nr...->n...", weights, map_runs(function, [outputs[index] for index in indices])))
    return np.concatenate(means)[np.argsort(order)]


def missing_notes(problem: Definition) -> list[str]:
    """A sentence for each target with blank observations."""
    notes = []
    for name, target in problem.targets.items():
        blank = [repr(label) for label, present in zip(target.labels, target.present, strict=True) if not present]
        if blank and target.present.any():
            cells = ", ".join(blank[:8]) + (", ..." if len(blank) > 8 else "")
            notes.append(f"Target {name!r}: {len(blank)} missing observation(s) left out (cell {cells}).")
    return notes


def target_named(problem: Definition, name: str) -> Target:
    if name not in problem.targets:
        raise LikecalError(f"There is no target {name!r}. {did_you_mean(name, problem.targets)}")
    return problem.targets[name]


def describe_problem(problem: Definition) -> Record:
    """The priors and targets as data."""
    targets = {name: target.describe() for name, target in problem.targets.items()}
    return {"prior": problem.prior.describe(), "targets": targets}


def restore_problem(record: Record) -> Definition:
    """A problem with no simulator, from `describe_problem`. No code is run or imported."""
    return Definition(None, restore_prior(record["prior"]), restore_targets(record["targets"]))


def restore_targets(record: Record) -> dict[str, Target]:
    return {name: restore_target(described) for name, described in record.items()}


def restore_target(record: Record) -> Target:
    return TARGET_KINDS[record["kind"]].restored(record)


def restore_prior(record: Record) -> Prior:
    if record["kind"] == "joint":
        return StoredJointPrior(record)
    return IndependentPrior(dict(zip(record["names"], map(restore_marginal, record["marginals"]), strict=True)))
