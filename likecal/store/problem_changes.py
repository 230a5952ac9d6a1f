"""What has changed since a store was made, and whether its runs are still valid."""

from collections.abc import Iterator, Sequence

import numpy as np

from likecal.arrays import Record
from likecal.history import Run
from likecal.problem.definition import restore_prior, restore_target
from likecal.problem.labels.keys import same_labels
from likecal.problem.marginals import is_refinement
from likecal.store.codec import alike


def breaking_changes(old: Record, new: Record, runs: Sequence[Run]) -> list[str]:
    """The differences between two definitions of a track that its runs cannot outlive."""
    before, after = ({"seed": side["seed"]} | side["settings"] for side in (old, new))
    return [
        *_prior_changes(old["problem"]["prior"], new["problem"]["prior"]),
        *_target_changes(old["problem"]["targets"], new["problem"]["targets"], runs),
        *(_was(name, before.get(name), after.get(name)) for name in _differing(before, after)),
    ]


def revisions(old: Record, new: Record) -> list[str]:
    """The changes to the data and discrepancies, under which the stored outputs are simply scored again."""
    before, after = old["problem"]["targets"], new["problem"]["targets"]
    return [f"{field} of {name!r}" for name in before for field in _differing(before[name], after[name])]


def _differing(old: Record, new: Record) -> list[str]:
    return [key for key in old | new if not alike(old.get(key), new.get(key))]


def _was(what: str, old: object, new: object) -> str:
    brief = max(len(repr(old)), len(repr(new))) < 100
    return f"{what} was {old!r} and is now {new!r}" if brief else f"{what} changed"


def _added_or_removed(kind: str, old: Sequence[str], new: Sequence[str]) -> list[str]:
    added = [f"the {kind} {name!r} was added" for name in new if name not in old]
    return added + [f"the {kind} {name!r} was removed" for name in old if name not in new]


def _prior_changes(old: Record, new: Record) -> Iterator[str]:
    if old["names"] != new["names"]:
        yield from _added_or_removed("input", old["names"], new["names"]) or [
            _was("the order of the inputs", old["names"], new["names"])
        ]
    if "joint" in (old["kind"], new["kind"]):
        if not alike(old | {"draws": None}, new | {"draws": None}, 1e-6):  # those only stand in for the model
            yield "the joint prior changed"
        return
    before, after = (dict(zip(side["names"], side["marginals"], strict=True)) for side in (old, new))
    for name in before:
        if name in after and not _same_marginal(before[name], after[name]):
            was, now = (restore_prior(side).labels[name] for side in (old, new))
            yield f"the prior of {name!r} " + ("changed" if was == now else f"was {was} and is now {now}")


def _same_marginal(old: Record, new: Record) -> bool:
    return alike(old | {"label": ""}, new | {"label": ""}, 1e-6) or is_refinement(old, new)


def _target_changes(old: Record, new: Record, runs: Sequence[Run]) -> Iterator[str]:
    yield from _added_or_removed("target", list(old), list(new))
    for name in (name for name in old if name in new):
        before, after = restore_target(old[name]), restore_target(new[name])
        if not after.can_score(before) or after.hard != before.hard:
            same = before.kind == after.kind
            yield _was(f"the likelihood of {name!r}", *(side if same else side.kind for side in (before, after)))
        elif len(before.labels) != len(after.labels):
            yield _was(f"the number of cells of {name!r}", len(before.labels), len(after.labels))
        elif not (same_labels(before.labels, after.labels) or (after.named_by_data and not before.labelled)):
            yield _was(f"the list of labels of {name!r}", list(before.labels), list(after.labels))
        else:
            for cell in np.flatnonzero(~before.present & after.present):
                outputs = (run.outputs[name] for run in runs if run.outputs and name in run.outputs)
                if any(not np.isfinite(np.atleast_1d(output)[..., cell]).all() for output in outputs):
                    yield f"cell {after.labels[cell]!r} of {name!r} now has data, but the stored runs left it blank"
