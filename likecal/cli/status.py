"""The status command, which only reads the store."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator

from tqdm import tqdm

from likecal.cli.results import show
from likecal.files import write_csv
from likecal.history import Run
from likecal.runs.run_tables import table_of_runs
from likecal.store.database import reading, store_file
from likecal.store.reading import read_store, track_names
from likecal.store.track import Track

MOST_MESSAGES = 5


def status_command(options: Namespace) -> None:
    with reading(options.results) as connection:
        tracks = [Track(name, connection, store_file(options.results)) for name in track_names(connection)]
        show("\n".join(line for track in tracks for line in _describe(track)) or "No runs yet.")
    if options.runs:
        stored = read_store(options.results)
        write_csv(table_of_runs(stored.problem, stored.history), options.runs)
        print(f"Wrote the {len(stored.history):,} runs of the finished batches to {options.runs}.")


def _describe(track: Track) -> Iterator[str]:
    runs = [track.runs[run_id] for run_id in sorted(track.runs)]
    failed = [run for run in runs if run.outputs is None]
    spent = tqdm.format_interval(sum(run.seconds for run in runs))
    yield f"{track.name}: {len(runs):,} run(s) finished, of which {len(failed):,} failed; simulator time {spent}"
    for number, planned in enumerate(track.planned, 1):
        size, ess = len(planned.plan), planned.plan.notes.get("ess")
        before = f"  (ESS before it: {ess:.0f})" if isinstance(ess, int | float) and ess else ""
        finished = size - len(track.unfinished(planned))
        yield f"  batch {number:>3}  {planned.plan.stage:<8} {finished:>7,} of {size:,}{before}"
    if track.pending:
        yield f"  {len(track.unfinished(track.pending)):,} run(s) of the current batch are pending."
    yield from _failures(failed)


def _failures(failed: list[Run]) -> Iterator[str]:
    alike = defaultdict(list)
    for run in failed:
        lines = run.message.partition(" Inputs: ")[0].splitlines() or [""]
        alike[" ".join(lines[-2:] if lines[-1] == "Execution halted" else lines[-1:])[:200]].append(run)
    for message, runs in sorted(alike.items(), key=lambda item: -len(item[1]))[:MOST_MESSAGES]:
        yield f"  {len(runs):,} failed, first run {runs[0].id} with seed {runs[0].seed}: {message}"
