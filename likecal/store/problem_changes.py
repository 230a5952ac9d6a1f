"""What has changed since a store was made, and whether its runs are still valid."""

from collections.abc import Iterator, Mapping, Sequence

from likecal.arrays import Record
from likecal.problem.definition import restore_prior, restore_target
from likecal.problem.labels.headings import FIRST_DAYS, LAST_DAYS, how_to_say
from likecal.problem.labels.keys import key_readings, same_labels
from likecal.problem.labels.periods import DAY, ISO_WEEKS, MMWR_WEEKS
from likecal.problem.priors.marginals import is_refinement
from likecal.problem.target import Target
from likecal.store.codec import alike


def breaking_changes(old: Record, new: Record) -> list[str]:
    """The differences between two definitions of a track that its runs cannot outlive, whatever cells they hold."""
    before, after = ({"seed": side["seed"]} | side["settings"] for side in (old, new))
    return [
        *_prior_changes(old["problem"]["prior"], new["problem"]["prior"]),
        *_target_changes(old["problem"]["targets"], new["problem"]["targets"]),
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


def _target_changes(old: Record, new: Record) -> Iterator[str]:
    yield from _added_or_removed("target", list(old), list(new))
    for name in (name for name in old if name in new):
        before, after = restore_target(old[name]), restore_target(new[name])
        named_alike = before.labelled == after.labelled or after.named_by_data
        if not after.can_score(before) or after.hard != before.hard:
            same = before.kind == after.kind
            yield _was(f"the likelihood of {name!r}", *(side if same else side.kind for side in (before, after)))
        elif not (named_alike or same_labels(before.labels, after.labels) or len(before.labels) != len(after.labels)):
            yield _was(f"the list of labels of {name!r}", list(before.labels), list(after.labels))


def other_readings(old: Mapping[str, Target], new: Mapping[str, Target]) -> Iterator[str]:
    """Advice for each target whose table may be as it was, while its labels are now taken to mean something else."""
    for name in (name for name in old if name in new and old[name].align == new[name].align != "match"):
        was = _former_meaning(old[name], new[name])
        if was:
            yield (
                f"The runs took the labels of {name!r} as {was}. If that is wrong, so are their results, and you must "
                f"start again. If it is right, they can be used. {how_to_say(was).replace('Say which', 'Say so')}."
            )


def _former_meaning(old: Target, new: Target) -> str:
    """Earlier releases heeded no heading, and read a workbook's months as the days on which they begin."""
    days = [all(map(DAY.fullmatch, key_readings(target.labels)[0])) for target in (old, new)]
    if days == [True, False] and old.labels[0].startswith(new.labels[0]):
        return old.cells.meaning
    if new.reads_like(old):
        return ""
    if days[0]:
        return FIRST_DAYS if old.cells.meaning == FIRST_DAYS else LAST_DAYS
    if MMWR_WEEKS in (old.cells.meaning, new.cells.meaning):
        return MMWR_WEEKS if old.cells.meaning == MMWR_WEEKS else ISO_WEEKS
    return ""
