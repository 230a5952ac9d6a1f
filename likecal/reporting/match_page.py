"""What the report says about a history match."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from likecal.arrays import Array
from likecal.matching.result import Match
from likecal.matching.wave import Diagnostics
from likecal.matching.wording import listed, runs_emulated
from likecal.reporting.facts import region_points, run_waves, target_bands, varying_inputs
from likecal.reporting.figures import emulators as emulators_figures
from likecal.reporting.figures import lattice as lattice_figures
from likecal.reporting.figures import waves as waves_figures
from likecal.reporting.figures.scales import number
from likecal.reporting.page import Answer, Page, PageTable, counted, table

CLOSEST_RUNS = 10


def match_page(region: Match) -> Page:
    empty, matches = region.nest.cloud.empty, int(region.matched.sum())
    figures = {
        "share of the prior left": number(10**region.log10_volume, 2),
        "matching runs": f"{matches:,}",
        "waves": str(len(region.nest.waves)),
        "runs used": f"{region.runs_used:,}",
        "runs failed": f"{region.history.failed.sum():,}",
    }
    pairs = [waves_figures.output_pairs] if len(region.names) > 1 and not matches else []
    seen: list[Any] = [
        waves_figures.wave_outputs,
        *pairs,
        waves_figures.input_pairs,
        lattice_figures.lattice,
        waves_figures.volume,
        waves_figures.space_removed,
    ]
    return Page(
        "History match report",
        "bad" if empty else "good" if matches else "mixed",
        [_trust(region, matches), _fit(region, matches), _next(region, matches)],
        figures,
        [_waves(region), _inputs(region), *_outputs(region), *_closest(region)],
        [*seen, emulators_figures.validation, emulators_figures.active_inputs],
        {"seed": region.nest.seed, "waves": len(region.nest.waves), **asdict(region.settings)},
    )


def _trust(region: Match, matches: int) -> Answer:
    question, stopped = "Can I trust this?", f" Stopped: {region.stop_reason}." if region.stop_reason else ""
    if region.nest.cloud.empty and matches:
        text = f"The emulators rule out every input, yet {counted(matches, 'run')} matched, perhaps by chance."
        return Answer(question, "No: the region is empty.", text + stopped)
    if region.nest.cloud.empty:
        text = "The emulators rule out every input that the priors allow, and no run matches every target."
        return Answer(question, "There is no match: the region is empty.", text + stopped)
    left = f"A share of {number(10**region.log10_volume, 2)} of the prior is not ruled out"
    if not matches:
        return Answer(question, "Not yet.", f"{left}, but no run shows that a match is there.{stopped}")
    found = f"{counted(matches, 'run')} {'matches' if matches == 1 else 'match'} every target"
    text = f"{left}, and {found}. Some of the region will not match, and its points are not equally likely."
    return Answer(question, "Yes, as a region that holds matches. It is no posterior.", text + stopped)


def _missed(region: Match) -> Array:
    """For each output, the share of the last wave's finished runs that miss it."""
    waves, done = run_waves(region), ~region.history.failed
    last = done & (waves == waves[done].max())
    return (region.run_implausibility[last] > region.settings.cutoff).mean(0)


def _fit(region: Match, matches: int) -> Answer:
    question = "Which target fits badly?"
    if region.history.failed.all():
        return Answer(question, "That is not known, since no run has finished.")
    if region.conflicts:
        points = [
            f"{listed(group)} {'cannot be matched together' if len(group) > 1 else 'is out of the reach of the model'}."
            for group in region.conflicts[:8]
        ]
        return Answer(question, "These are to blame:", "", points)
    missed = _missed(region)
    hardest = [cell for cell in np.argsort(-missed, kind="stable")[:3] if missed[cell]]
    points = [f"{region.names[cell]!r}, by {missed[cell]:.0%} of them" for cell in hardest]
    text = "The last wave's runs most often miss:" if points else "No run of the last wave misses any."
    return Answer(question, "None is out of reach." if matches else "No run meets them all at once.", text, points)


def _next(region: Match, matches: int) -> Answer:
    if region.nest.cloud.empty:
        return Answer("What next?", "Revise the targets, the priors or the model.", "", region.warnings)
    if not matches:
        return Answer("What next?", "Run more waves.", "With a store, the same call carries on.", region.warnings)
    text = (
        "Take matching runs from matches.csv or region.matches, and uniform draws from region.sample(n). "
        "For probabilities, pass the region to calibrate, which reuses its runs."
    )
    return Answer("What next?", "Use the matches, or calibrate.", text, region.warnings)


def _waves(region: Match) -> PageTable:
    frame, waves, inputs = region.waves.round(2).reset_index(), run_waves(region), region.history.inputs
    frame.insert(1, "points", [len(np.unique(inputs[waves == wave], axis=0)) for wave in frame["wave"]])
    names = {"closest": "closest run's implausibility", "left_out": "left out", "log10_volume": "log₁₀ volume"}
    note = "Emulated and left out count outputs. Volume is by prior mass. Searched counts runs made near the closest."
    return table("Waves", frame.rename(columns=names), note)


def _inputs(region: Match) -> PageTable:
    prior, points = region.problem.prior, region_points(region)
    frame = pd.DataFrame({"input": prior.names, "prior": [prior.labels[name] for name in prior.names]})
    if not len(points):
        return table("Inputs", frame)
    ranges = frame.assign(least=points.min(0), median=np.median(points, axis=0), greatest=points.max(0))
    return table(
        "Inputs", ranges, f"Over {len(points):,} uniform points in the region, which can reach a little further."
    )


def _outputs(region: Match) -> Iterator[PageTable]:
    if region.history.failed.all():
        return
    reports = {report.cell: report for wave in region.nest.waves for report in wave.diagnostics}
    emulators = {cell: _emulator(region, report) for cell, report in reports.items()}
    frame = pd.DataFrame(
        {"output": name, "observed": band.observed, "matches from": band.low, "to": band.high}
        for name, band in zip(region.names, target_bands(region), strict=True)
    )
    frame["missed (%)"] = np.round(100 * _missed(region))
    frame["latest emulator"] = [emulators.get(cell, "none") for cell in range(len(frame))]
    note = "Counts are shown as proportions or rates. Those that the last wave's runs miss most come first."
    yield table("Outputs", frame.sort_values("missed (%)", ascending=False, kind="stable"), note)


def _emulator(region: Match, report: Diagnostics) -> str:
    if report.left_out:
        return f"left out: {report.left_out}"
    return ", ".join(filter(None, [report.kind, f"sd × {report.inflation:.2f}", runs_emulated(region, report)]))


def _closest(region: Match) -> Iterator[PageTable]:
    history, scores = region.history, region.run_implausibility
    rows = [row for row in np.argsort(scores.max(1), kind="stable")[:CLOSEST_RUNS] if not history.failed[row]]
    if rows:
        about = {
            "seed": [str(history.runs[row].seed) for row in rows],
            "implausibility": scores[rows].max(1).round(2),
            "worst output": [region.names[cell] for cell in scores[rows].argmax(1)],
        }
        inputs = region.problem.prior.frame(history.inputs[rows])[varying_inputs(region.problem)]
        note = f"A run matches if its implausibility is at most {region.settings.cutoff:g}."
        yield table("Closest runs", pd.concat([pd.DataFrame(about), inputs], axis=1), note)
