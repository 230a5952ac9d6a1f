"""The sections on history matching."""

from benchmarks.publish.results import Results
from benchmarks.publish.text import signed, span, table, whole


def matching(results: Results) -> str:
    lines = [
        [f"`{task}`", span(rows["runs"]), span(rows["recall"], ".3f"), span(rows["yield"], ".2f"), span(rows["cpu_s"])]
        for task, rows in results.rows("matching").groupby("task")
    ]
    return table(["task", "runs", "recall", "yield", "CPU s"], lines)


def stress(results: Results) -> str:
    rows = results.rows("matching_stress")
    medians = rows.groupby("task")["recall"].median()
    worst = rows.loc[rows["recall"].idxmin()]
    return (
        f"On {len(medians)} tasks with jumps, kinks, floors, two states or very few points, each one's median recall "
        f"was at least {medians.min():.3f}. The worst single recall was {worst['recall']:.3f}, on `{worst['task']}`."
    )


def high_dimensional(results: Results) -> str:
    row = results.rows("high_dimensional").iloc[0]
    return (
        f"With 96 inputs and 50 outputs, {whole(row['runs'])} runs found {whole(row['matches'])} matches, and the "
        f"region kept {row['recall']:.1%} of the true ones. That took {whole(row['cpu_s'])} CPU s, simulator included, "
        f"and {row['peak_gb']:.2f} GB. The true region's volume is 10^{signed(row['true_log10_volume'])}, and was "
        f"estimated as 10^{signed(row['estimated_log10_volume'])}."
    )
