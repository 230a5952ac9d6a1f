"""The progress bar: stage, runs, ESS and time left."""

import sys
from collections.abc import Sequence

from tqdm import tqdm

from likecal.history import Plan, Run
from likecal.store.track import Track

FORM = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} runs [{elapsed}, {remaining} left{postfix}]"


class Progress:
    def __init__(self, track: Track, budget: int | None, shown: bool | None) -> None:
        self._track, self._budget, self._ess = track, budget or 0, ""
        self._shown = bool(sys.stderr and sys.stderr.isatty()) if shown is None else shown
        self._bar: tqdm | None = None
        self._failed = 0

    def start(self, plan: Plan) -> None:
        if not self._shown:
            return
        ids = [run_id for planned in self._track.planned if planned.plan.stage != "import" for run_id in planned.ids]
        own, total = [self._track.runs[i] for i in ids if i in self._track.runs], max(self._budget, len(ids))
        if self._bar is None:
            self._bar = tqdm(desc=plan.stage, total=total, initial=len(own), bar_format=FORM, smoothing=0)
        self._bar.total, self._failed = total, sum(run.outputs is None for run in own)
        if isinstance(ess := plan.notes.get("ess"), int | float):
            self._ess = f"ESS {ess:.0f}"
        self._bar.set_description_str(plan.stage, refresh=False)
        self.see([])
        self._bar.refresh()

    def see(self, runs: Sequence[Run]) -> None:
        if self._bar is not None:
            self._failed += sum(run.outputs is None for run in runs)
            notes = [self._ess, f"{self._failed} failed" if self._failed else ""]
            self._bar.set_postfix_str(", ".join(filter(None, notes)), refresh=False)
            self._bar.update(len(runs))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
