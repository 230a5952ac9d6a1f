"""What the report says about a calibration."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from likecal.inference.findings import TELLING_ESS, share_of_a_draw
from likecal.inference.surrogates.check import DRAW_ERROR
from likecal.posterior import forecasting
from likecal.posterior.result import Result
from likecal.posterior.sensitivity import usual_scenarios
from likecal.posterior.target_fit import TargetFit
from likecal.problem.definition import missing_notes
from likecal.problem.revision import aim_of
from likecal.reporting.allowance_table import allowance_table
from likecal.reporting.facts import varying_inputs, why_no_forecast
from likecal.reporting.figures import diagnostics as diagnostics_figures
from likecal.reporting.figures import posterior as posterior_figures
from likecal.reporting.figures import targets as targets_figures
from likecal.reporting.figures.emulator_check import emulator_check
from likecal.reporting.figures.forecast import forecast as fan_chart
from likecal.reporting.figures.scales import decimals, number
from likecal.reporting.methods import methods
from likecal.reporting.page import MOST_ROWS, Answer, Outlined, Page, PageTable, counted, table

BASES = {"runs": "importance weights", "emulator": "checked emulator"}

FAN_DRAWS = 1000  # which place a 5% quantile to within 0.07 standard deviations

EMULATORS = {"likelihood": "log-likelihood", "none": ""}  # any other goes by its own name


def calibration_page(posterior: Result) -> Page:
    poor = sorted((fit for fit in posterior.fits if fit.poor or fit.unmatched), key=lambda fit: -fit.typical)
    figures = {
        "basis": BASES[posterior.basis],
        "effective sample size": f"{posterior.ess:,.0f}",
        **({"Pareto k": decimals(posterior.pareto_k)} if posterior.basis == "runs" else {}),
        "runs used": f"{posterior.runs_used:,}",
        "runs failed": f"{posterior.history.failed.sum():,}",
    }
    if posterior.reliable:
        figures["log evidence"] = f"{decimals(posterior.log_evidence)} ± {decimals(posterior.log_evidence_error)}"
    pairs = [posterior_figures.pairs] if len(varying_inputs(posterior.problem)) > 1 else []
    weighted = diagnostics_figures.predicted_observed, diagnostics_figures.weights
    return Page(
        "Calibration report",
        "bad" if not posterior.reliable else "mixed" if poor else "good",
        [_trust(posterior, poor), _fit(posterior, poor), _next(posterior)],
        figures,
        [
            *_inputs(posterior),
            *_choices(posterior),
            *[_sources(posterior)] * bool(posterior.fits),
            *allowance_table(posterior),
            *_outputs(posterior),
            _batches(posterior),
        ],
        [
            *[targets_figures.fit] * bool(posterior.fits),
            posterior_figures.prior_posterior,
            *pairs,
            posterior_figures.profile,
            *(weighted if posterior.basis == "runs" else [emulator_check]),
            diagnostics_figures.chains,
        ],
        _settings(posterior),
        _forecast(posterior),
        methods(posterior),
    )


def _trust(posterior: Result, poor: list[TargetFit]) -> Answer:
    question = "Can I trust this?"
    if not posterior.reliable:
        text = "Do not report the numbers below."
        text += "" if posterior.ess else " They describe the runs that came nearest, and are no posterior."
        return Answer(question, "No.", text, [finding.gist for finding in posterior.findings if finding.blocking])
    worth = _worth(posterior)
    if poor:
        return Answer(question, "The calculation, yes; the model, with care.", f"{worth} But not all the data fit.")
    return Answer(question, "Yes, given the model, the priors and the discrepancy that you allowed.", worth)


def _worth(posterior: Result) -> str:
    """The error is 1 / √ESS for weights. An emulator's is mostly a shift, so its means are given the whole of it."""
    emulated = posterior.basis == "emulator"
    text = (
        f"The result is worth {posterior.ess:,.0f} independent draws from the posterior, so each mean has an error of "
        f"about {number((DRAW_ERROR if emulated else 1) / posterior.ess**0.5, 1)} of its standard deviation."
    )
    if emulated:
        text += (
            " It rests on an emulator, which passed a check against runs that it was not fitted to. That check can "
            "miss a bias that all the refits share. Importance weights would get "
            f"{share_of_a_draw(posterior.estimate.ess_per_run)} of a draw from each run, at best."
        )
    return text


def _fit(posterior: Result, poor: list[TargetFit]) -> Answer:
    question, soft = "Which target fits badly?", [fit for fit in posterior.fits if not fit.hard]
    points = [fit.describe() for fit in poor[:8]] + [f"and {len(poor) - 8} more"] * (len(poor) > 8)
    if not posterior.fits:
        text = "The simulator gives only its log-likelihood. Compare its predictions with the data yourself."
        return Answer(question, "likecal cannot tell.", text)
    if posterior.ess < TELLING_ESS:
        nearest = "Even the nearest runs miss these:" if poor else "The nearest runs miss none badly."
        return Answer(question, "Too few runs have weight to be sure.", nearest, points)
    if poor:
        return Answer(question, f"{len(poor)} of {counted(len(posterior.fits), 'target')}:", "", points)
    if not soft:
        return Answer(question, "None.", "Every weighted run lies within all the bounds.")
    worst = max(soft, key=lambda fit: np.abs(fit.residuals).max())
    return Answer(question, "None.", f"The largest miss is in {worst.describe()}, which chance can explain.")


def _next(posterior: Result) -> Answer:
    if not posterior.reliable:
        return Answer("What next?", "Fix these, from the top.", "", posterior.warnings)
    text = "Take draws from posterior.csv or posterior.draws()."
    if usual_scenarios(posterior):
        text += (
            " Before you publish, see how far the answer rests on the error that you allowed, which needs no new "
            "runs: posterior.sensitivity(), or `likecal sensitivity`."
        )
    lead = "Read the warnings below, then use the posterior." if posterior.warnings else "Use the posterior."
    return Answer("What next?", lead, text, posterior.warnings)


def _forecast(posterior: Result) -> Outlined | None:
    if why_no_forecast(posterior) or not any(map(forecasting.goes_beyond_data, forecasting.horizons_of(posterior))):
        return None
    outlook = forecasting.from_stored_runs(posterior, posterior.resample(FAN_DRAWS, posterior.rng("draws", None)))
    lead = "Yes, if the model holds beyond the data." if outlook.reliable else "No."
    text = "posterior.forecast(), or `likecal forecast`, gives its draws and compares policies." * outlook.reliable
    answer = Answer("Can I trust the forecast?", lead, text, outlook.warnings)
    return Outlined(tone="good" if outlook.reliable else "bad", answer=answer, figure=fan_chart(outlook))


def _inputs(posterior: Result) -> Iterator[PageTable]:
    problem = posterior.problem
    summary = posterior.summary().loc[[name for name in problem.inputs if name not in problem.prior.choices]]
    labels = problem.prior.labels | (problem.new_prior or problem.prior).labels
    summary.loc[~summary.index.isin(varying_inputs(problem)), "sd"] = 0.0
    frame = summary.assign(prior=[labels[name] for name in summary.index]).reset_index(names="input")
    if len(frame):
        yield table("Inputs", frame, "Summaries of the posterior.")


def _choices(posterior: Result) -> Iterator[PageTable]:
    problem = posterior.problem
    points = posterior.points
    rows = [
        {
            "input": name,
            "choice": str(option),
            "prior (%)": round(100 / len(choice.options), 1),
            "posterior (%)": round(100 * posterior.weights[points[name] == option].sum(), 1),
        }
        for name, choice in (problem.new_prior or problem.prior).choices.items()
        for option in choice.options
    ]
    if rows:
        yield table("Choices", pd.DataFrame(rows), "Each choice's share of the prior and of the posterior.")


def _sources(posterior: Result) -> PageTable:
    rows = [
        {
            "target": fit.name,
            "fit": "no match" if fit.unmatched else "bad" if fit.poor else "within bounds" if fit.hard else "good",
            "cells": len(fit.labels),
            "typical miss": np.nan if fit.hard else round(fit.typical, 2),
            "largest miss": np.nan if fit.hard else round(fit.residuals[np.abs(fit.residuals).argmax()], 2),
            "in cell": fit.labels[np.abs(fit.residuals).argmax()] if len(fit.labels) > 1 and not fit.hard else "",
        }
        for fit in posterior.fits
    ]
    note = "A miss is model minus data, in standard deviations of data, simulator and discrepancy together."
    return table("Targets", pd.DataFrame(rows), " ".join([note, *missing_notes(posterior.problem)]))


def _outputs(posterior: Result) -> Iterator[PageTable]:
    if reason := why_no_forecast(posterior):
        yield table("Other outputs", pd.DataFrame(), reason)
    elif names := posterior.sample.single_numbers[:MOST_ROWS]:
        with np.errstate(invalid="ignore"):
            frame = pd.concat([posterior.summary(name) for name in names]).reset_index(names="output")
        note = "Single numbers that are no target, given the data. posterior.summary(name) gives any other."
        doubt = " ".join(finding.text for finding in posterior.sample.doubts(names))
        yield replace(table("Other outputs", frame, note), doubt=doubt)


def _batches(posterior: Result) -> PageTable:
    weights = posterior.importance
    shares = {each.batch: (each.ess, share) for each, share in zip(weights.batches, weights.shares, strict=True)}
    after = {
        batch: later.plan.notes.get("emulator_error", np.nan)
        for batch, later in pairwise(posterior.history.batches)
        if batch.plan.stage == "refine"
    }
    rows = [
        {
            "batch": place,
            "stage": batch.plan.stage,
            "runs": len(batch.runs),
            "failed": sum(run.outputs is None for run in batch.runs),
            "emulator of": EMULATORS.get(name := batch.plan.notes.get("emulator", ""), name),
            "α": round(batch.plan.notes.get("alpha", np.nan), 2),
            "emulator error": round(batch.plan.notes.get("emulator_error", np.nan), 2),
            "error after": round(after.get(batch, np.nan), 2),
            "unexplored (%)": round(100 * batch.plan.notes.get("unexplored", np.nan), 0),
            "ESS": round(shares.get(batch, (np.nan, 0))[0], 1),
            "share of weight (%)": round(100 * shares.get(batch, (0, np.nan))[1], 1),
            "why": batch.plan.notes.get("reason", ""),
        }
        for place, batch in enumerate(posterior.history.batches, 1)
    ]
    frame = pd.DataFrame(rows).replace(np.inf, np.nan)
    frame["share of weight (%)"] *= np.nan if posterior.basis == "emulator" else 1
    optional = "emulator error", "error after", "unexplored (%)", "share of weight (%)"
    idle = [name for name in optional if frame[name].isna().all()]
    idle += [] if frame["why"].any() else ["why"]
    frame["why"] = frame["why"].mask(frame["why"].eq(frame["why"].shift()) & frame["why"].ne(""), "As above.")
    return table("Batches", frame.drop(columns=idle), " ".join(_batch_notes(posterior, idle)))


def _batch_notes(posterior: Result, idle: list[str]) -> Iterator[str]:
    if posterior.basis == "emulator":
        yield "Every run trains the emulator. The ESS here is that of the weights, which this result does not use."
    else:
        yield "Only sampled runs get a weight; the rest train the emulator."
    if "emulator error" not in idle:
        yield "The emulator's error is in units of log-likelihood."
    if "error after" not in idle:
        yield "The error after a refinement shows what its runs bought."
    if "unexplored (%)" not in idle:
        yield "Unexplored is the share of the possible posterior about which the emulator was in doubt."
    if retired := posterior.importance.retired:
        yield f"The first {retired} of the sampled batches got no weight, since later ones found mass that they missed."


def _settings(posterior: Result) -> dict[str, Any]:
    study = posterior.study
    settings = {"seed": study.seed, "runs used": posterior.runs_used, **study.settings.describe()}
    settings |= {"ess": study.wanted_ess} if study.wanted_ess else {}
    settings |= {"scenarios": study.scenarios} if study.scenarios else {}
    if imported := len(posterior.history.only("import")):
        settings["earlier runs"] = f"{imported:,}, from a region or a table"
    if aim_of(posterior.problem) != aim_of(posterior.original):
        old, new = posterior.original, posterior.problem
        changed = [
            f"target {name} = {target!r}"
            for name, target in old.targets.items()
            if name not in new.targets or repr(new.targets[name].describe()) != repr(target.describe())
        ]
        labels = new.new_prior.labels if new.new_prior else old.prior.labels
        changed += [f"prior {name} = {label}" for name, label in old.prior.labels.items() if labels.get(name) != label]
        settings["reweighted from"] = "; ".join(changed) or "other priors"
    return settings
