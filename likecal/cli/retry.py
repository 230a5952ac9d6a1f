"""The retry command, which runs no simulator itself."""

from argparse import Namespace

from likecal.inference.study import TRACK
from likecal.simulators.faults import is_filtered
from likecal.store.database import reading, store_file, writing
from likecal.store.reading import track_names
from likecal.store.track import Track


def retry_command(options: Namespace) -> None:
    """A history match stays as it is once a calibration may rest on it."""
    with reading(options.results) as connection:  # unlike writing, it refuses a folder with no store
        names = track_names(connection)
    count = 0
    with writing(options.results) as connection:
        for name in (name for name in names if name != "match" or TRACK not in names):
            track = Track(name, connection, store_file(options.results))
            if ids := [run.id for run in track.own_runs() if run.outputs is None and not is_filtered(run)]:
                track.retry(ids)
                count += len(ids)
    if count:
        print(f"{count:,} failed run(s) are pending again. Resume the job to make them, with the same seeds.")
    else:
        print("There is no failed run to make again. Runs that gave None or NaN stay as they are.")
