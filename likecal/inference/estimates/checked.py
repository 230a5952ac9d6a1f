"""The posterior according to a surrogate that has been checked against runs that it was not fitted to."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields

import numpy as np

from likecal.arrays import Array, Record
from likecal.inference import policy
from likecal.inference.cases import Cases
from likecal.inference.findings import RELIABLE_ESS, Finding, Goal, rounded_up
from likecal.inference.memory import recalled
from likecal.inference.study import Study
from likecal.inference.surrogates.check import CheckResult, equivalent_draws
from likecal.inference.surrogates.model import Model, wrapped_surrogate
from likecal.inference.surrogates.protocol import CheckableSurrogate, Method, Moment
from likecal.numerics.sampling.draws import Sampler
from likecal.numerics.sampling.resampling import stratified
from likecal.seeds import generator

DRAWS = 4000  # their own error, 0.02 posterior standard deviations, is small beside any surrogate's
# The check takes noise to be normal and the runs to surround the posterior, and is far too sure of itself otherwise.
# This is the power at which the ESS stays honest under skewed noise; the first overstates it up to fivefold.
COVER_POWER = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Checked:
    """Draws from a surrogate's posterior, and how far to trust them. Its fields are part of the stored format."""

    kind: str  # the method's name
    cube: Array
    inputs: Array
    chains: Array  # (chain, draw, dim) of the sampler, in the cube
    independent: float  # how many independent draws `cube` is worth
    log_evidence: float
    check: CheckResult
    cover: float  # under 1 if too few runs lie round the posterior, or come near the data
    run_worth: float  # `ess_per_run`, under its stored name
    remarks: tuple[Finding, ...] = ()  # the surrogate's own findings

    @property
    def ess(self) -> float:
        """A surrogate with too few runs round its posterior is extrapolating, which its check cannot judge."""
        return equivalent_draws(self.check.error, self.independent) * min(self.cover, 1.0) ** COVER_POWER

    @property
    def pareto_k(self) -> float:
        return np.nan

    @property
    def log_evidence_error(self) -> float:
        return self.check.evidence_error

    @property
    def ess_per_run(self) -> float:
        return self.run_worth

    def findings(self, goal: Goal) -> Iterator[Finding]:
        yield from self.remarks
        if self.ess >= goal.ess or any(remark.blocking for remark in self.remarks):
            return
        fails = self.ess < RELIABLE_ESS
        opening = "The emulator fails its check. " if fails else ""
        advice = f"Add about {self.runs_to_add(goal):,} more runs: {goal.remedy}."
        yield Finding(f"{opening}{goal.shortfall(self.ess)} {self._cause} {advice}", blocking=fails)

    def runs_to_add(self, goal: Goal) -> int:
        """Its ESS grows about in proportion to the runs. This leaves half as much again to spare."""
        return rounded_up(goal.runs * (min(1.5 * goal.ess / max(self.ess, 1e-9), 5) - 1))

    @property
    def _cause(self) -> str:
        check = self.check
        if self.cover < 1:
            return "Too few runs lie near its posterior, or come near the data, for it to be checked there."
        if check.bias_error > check.noise_error:
            return (
                f"Runs that it was not fitted to contradict it, by about {check.bias_error:.1g} posterior standard "
                "deviations, so its draws are no guide."
            )
        return f"Refitted to other runs, its posterior moves by about {check.noise_error:.1g} standard deviations."

    def describe(self) -> Record:
        """Remarks stand beside the record of format 2, and not in it."""
        record = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "remarks"}
        return {"checked": record | {"check": vars(self.check)}, "remarks": [asdict(each) for each in self.remarks]}

    @classmethod
    def restored(cls, stored: Record) -> "Checked":
        remarks = tuple(Finding(**each) for each in stored.get("remarks", ()))
        record: Record = stored["checked"] | {"check": CheckResult(**stored["checked"]["check"])}
        return cls(**record, remarks=remarks)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """A checked posterior, with what lies behind it, which is not stored."""

    checked: Checked
    model: Model
    sampler: Sampler


def fit_checked(cases: Cases, study: Study, *, with_rival: bool = True) -> Fitted:
    rng = generator(study.seed, "checked")
    first = _fit(policy.method_to_check(cases), cases, study, rng)
    rival = policy.rival_to_check(cases, first.model.surrogate.shared_error)
    if not with_rival or rival is None or rival.fit_to_check is None:
        return first
    second = _fit(rival, cases, study, rng)
    explains = second.checked.cover >= 1 and bool(second.checked.remarks)
    return second if policy.rival_wins(first.checked.ess, second.checked.ess, explains=explains) else first


def _fit(method: Method, cases: Cases, study: Study, rng: np.random.Generator) -> Fitted:
    assert method.fit_to_check is not None
    surrogate = method.fit_to_check(cases, study.settings, recalled(cases.history).get(method.name, {}), rng)
    fitted = _checked(surrogate, method.name, cases, study, rng)
    while not _hopeless(fitted.checked) and (better := surrogate.improved(fitted.checked.check.noise_error, rng)):
        surrogate = better
        fitted = _checked(surrogate, method.name, cases, study, rng)
    return fitted


def _hopeless(checked: Checked) -> bool:
    """Whether the runs themselves fall short, so that no other fit to them would do."""
    return checked.cover < 1 or any(remark.blocking for remark in checked.remarks)


def _checked(surrogate: CheckableSurrogate, kind: str, cases: Cases, study: Study, rng: np.random.Generator) -> Fitted:
    model = wrapped_surrogate(surrogate, cases)
    sampler = surrogate.sampler(model.density(Moment.LOG_MEAN), study.settings.sampler, rng)
    draws = sampler(DRAWS, rng)
    cube = stratified(draws.cube, DRAWS, rng)
    assessment = surrogate.assess(cube, rng)
    checked = Checked(
        kind=kind,
        cube=cube,
        inputs=cases.problem.prior.to_inputs(cube),
        chains=draws.chains,
        independent=1 / (1 / min(draws.independent, DRAWS) + _luck_of_failures(cases, cube)),
        log_evidence=draws.log_mass,
        check=assessment.check,
        cover=assessment.cover,
        run_worth=assessment.ess_per_run,
        remarks=assessment.findings,
    )
    return Fitted(checked=checked, model=model, sampler=sampler)


def _luck_of_failures(cases: Cases, cube: Array) -> float:
    """As 1 / draws. The posterior has a factor P(finish), whose logarithm n runs give a variance of (1 − p) / (n p)."""
    if cases.problem.ignores_failures:
        return 0.0
    return float(-np.expm1(cases.finishing.log(cube)).mean() / cases.finished)
