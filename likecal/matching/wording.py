"""A history match in words and in a table."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from likecal.matching.cells import cell_values
from likecal.matching.failures import failure_sentences
from likecal.matching.training import searched
from likecal.matching.wave import Diagnostics
from likecal.problem.definition import missing_notes

if TYPE_CHECKING:
    from likecal.matching.result import Match

POORLY_MIXED = 0.7


def wave_table(region: "Match") -> pd.DataFrame:
    rows, start, marks = [], 0, searched(region.history)
    for number, wave in enumerate(region.nest.waves, 1):
        runs = slice(start, wave.runs)
        rows.append(
            {
                "runs": wave.runs - start,
                "failed": int(region.history.failed[runs].sum()),
                "matches": int(region.matched[runs].sum()),
                "closest": float(region.run_implausibility[runs].max(1).min(initial=np.inf)),
                "emulated": len(wave.outputs) + sum(len(getattr(check, "parts", ())) for check in wave.others),
                "left_out": len(wave.diagnostics) - len(wave.outputs) + wave.waiting,
                "log10_volume": region.nest.cloud_after(number).log_volume / np.log(10),
                "searched": int(marks[runs].sum()),
            }
        )
        start = wave.runs
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="wave"))


def warnings_for(region: "Match") -> list[str]:
    sentences = [
        *_no_match(region),
        *failure_sentences(region.problem.inputs, region.history),
        *missing_notes(region.problem),
    ]
    waves, cloud = region.nest.waves, region.nest.cloud
    left_out = [region.names[report.cell] for report in waves[-1].diagnostics if report.left_out] if waves else []
    if left_out and not cloud.empty:
        sentences.append(
            f"The last wave could not emulate {listed(left_out)}, so the region may hold points that miss there. "
            "Run more waves or more points a wave."
        )
    mixed = sorted({report.cell for wave in waves for report in wave.diagnostics if report.two_states})
    if mixed and region.settings.match == "mean":
        sentences.append(
            f"Runs at the same inputs fall into two states in {listed([region.names[cell] for cell in mixed])}, as "
            "when an outbreak dies out or takes off. Their mean may be a value that no run gives. If the data come "
            'from one outbreak, use match="run".'
        )
    if cloud.correlation > POORLY_MIXED and not cloud.empty:
        sentences.append(
            "The sampler moves slowly in this region, so its volume is rough and its draws resemble one another. "
            "Narrower priors, or inputs that trade off less against each other, would help."
        )
    return sentences


def runs_emulated(region: "Match", report: Diagnostics) -> str:
    """Which runs an emulator describes; "" if all."""
    tests = [f"{region.names[cut.cell]} {'>' if cut.above else '≤'} {cut.value:.3g}" for cut in report.cuts]
    return f"runs with {' and '.join(tests)}" if tests else ""


def listed(names: list[str] | tuple[str, ...], most: int = 8) -> str:
    quoted = [repr(name) for name in names[:most]] + ([f"{len(names) - most} more"] if len(names) > most else [])
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def _no_match(region: "Match") -> list[str]:
    if region.matched.any() and region.nest.cloud.empty:
        return [
            f"The region is empty, though {region.matched.sum():,} run(s) match, perhaps by luck. "
            "Use more points or more replicates, so that the emulators can tell."
        ]
    if region.matched.any() or region.history.failed.all():
        return []
    worst = region.run_implausibility[region.run_implausibility.max(1).argmin()]
    missed = [region.names[cell] for cell in np.argsort(-worst) if worst[cell] > region.settings.cutoff]
    closest = f"The closest run misses {listed(missed)}, with an implausibility of {worst.max():.3g}."
    if not region.nest.cloud.empty:
        return [f"No run matches every target yet. {closest} Run more waves."]
    advice = "Check those targets and their units, widen the priors, or allow more discrepancy."
    conflicts = [_conflict(region, group) for group in region.conflict_cells[:5]]
    return [" ".join(["No match: the region is empty.", *conflicts, closest, advice])]


def _conflict(region: "Match", cells: tuple[int, ...]) -> str:
    names = listed([region.names[cell] for cell in cells])
    if len(cells) > 1:
        return f"The targets {names} conflict: they cannot be matched together."
    values, check = cell_values(region.problem, region.history.outputs)[:, cells[0]], region.nest.newest[cells[0]]
    return (
        f"The target {names} is out of reach: it is {float(check.link.back(np.array(check.centre))):.4g}, and the runs "
        f"gave {np.nanmin(values):.4g} to {np.nanmax(values):.4g}."
    )
