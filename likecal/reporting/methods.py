"""A paragraph for a paper's methods section, which says only what was done in this calibration, and what to cite."""

from collections.abc import Iterator, Sequence

import numpy as np

from likecal.posterior.result import Result
from likecal.problem.allowances import WORDS, allowances
from likecal.problem.revision import aim_of
from likecal.problem.target import Target
from likecal.reporting.facts import varying_inputs
from likecal.reporting.page import Answer, counted
from likecal.version import __version__

MOST_TARGETS = 6  # that are described one by one
LIKELIHOODS = {
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "survival": "binomial in each interval",
    "lognormal": "log-normal",
    "interval": "hard bounds",
    "log_likelihood": "a likelihood that the model worked out",
}
EMULATORS = {
    "outputs": "Gaussian processes on the outputs",
    "likelihood": "a Gaussian process on the log-likelihood",
    "both": "Gaussian processes on the outputs and the log-likelihood",
    "noise": "a recurrent neural network for the chance of each datum given the earlier ones",
}
OAKLEY = (
    "Oakley JE, Youngman BD (2015). Calibration of stochastic computer simulators using likelihood emulation. "
    "Technometrics. doi:10.1080/00401706.2015.1125391"
)
VEHTARI = (
    "Vehtari A, Simpson D, Gelman A, Yao Y, Gabry J (2024). Pareto smoothed importance sampling. Journal of Machine "
    "Learning Research 25(72):1–58"
)


def methods(posterior: Result) -> Answer:
    sentences = [*_problem(posterior), *_runs(posterior), *_answer(posterior)]
    cited = [f"likecal {__version__}", OAKLEY, *[VEHTARI] * (posterior.basis == "runs")]
    lead = "" if posterior.reliable else "This result is not reliable, and should not be published."
    return Answer("For a methods section", lead, " ".join(sentences), cited)


def _problem(posterior: Result) -> Iterator[str]:
    problem = posterior.problem
    targets = [f"{name} ({_described(target)})" for name, target in problem.targets.items()]
    data = _joined(targets) if len(targets) <= MOST_TARGETS else f"{len(targets)} data sets"
    yield (
        f"We calibrated {counted(len(varying_inputs(problem)), 'input')} of the model to {data}, using likecal "
        f"{__version__} with seed {posterior.study.seed}. It builds on the likelihood emulation of Oakley and Youngman "
        "(2015), and averages the likelihood over the model's own randomness."
    )


def _described(target: Target) -> str:
    parts = [counted(int(target.present.sum()), "observation")] * bool(target.present.any())
    parts.append(LIKELIHOODS.get(target.kind, target.kind))
    given = target.arguments()
    for option in dict.fromkeys([*allowances(target), *target.estimated, "correlation", "df"]):
        if option in given:
            parts.append(f"{WORDS.get(option, option)} {_value(target, option)}")
    return ", ".join(parts)


def _value(target: Target, option: str) -> str:
    if option in target.estimated:
        return "estimated"
    value = np.asarray(target.arguments()[option], float)
    if value.ndim > 1:
        return "as a matrix"
    used = value[target.present] if value.ndim else value
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (used.min(), used.max())))


def _runs(posterior: Result) -> Iterator[str]:
    history = posterior.history
    if posterior.runs_used:
        placed = _joined(_guides(posterior))
        how = f", placed at first to fill the space and then by {placed}" * bool(placed)
        yield f"It made {counted(posterior.runs_used, 'run')} of the model{how}."
    if imported := len(history.only("import")):
        yield f"It {'also ' * bool(posterior.runs_used)}learnt from {counted(imported, 'earlier run')}."
    if failed := int(history.failed.sum()):
        meaning = (
            "say nothing about their inputs" if posterior.problem.ignores_failures else "have a likelihood of zero"
        )
        yield f"Runs that failed, of which there were {failed:,}, were taken to {meaning}."
    if aim_of(posterior.problem) != aim_of(posterior.original):
        yield "The runs were first made for other data, priors or allowances, and were scored again for these."


def _guides(posterior: Result) -> list[str]:
    kinds = dict.fromkeys(batch.plan.notes.get("emulator") for batch in posterior.history.batches)
    return [EMULATORS[kind] for kind in kinds if kind in EMULATORS]


def _answer(posterior: Result) -> Iterator[str]:
    if posterior.basis == "runs":
        yield (
            f"The posterior rests on importance weights of those runs, with an effective sample size of "
            f"{posterior.ess:,.0f} and a Pareto k of {posterior.pareto_k:.2f} (Vehtari and others, 2024)."
        )
        return
    emulator = EMULATORS.get(posterior.checked.kind, "a model of the runs")
    named = posterior.runs_used and _guides(posterior)[-1:] == [emulator]
    which = " of that last kind" if named else f": {emulator}"
    yield f"The posterior is that of an emulator{which}."
    yield (
        f"From refits, and from runs that each had not seen, it was estimated to be worth {posterior.ess:,.0f} "
        "independent draws. That check is likecal's own, and has not been peer reviewed."
    )


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
