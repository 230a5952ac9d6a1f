"""The tasks whose posteriors are scored, in groups, and their budgets."""

from benchmarks.awkward_tasks import AWKWARD as _AWKWARD
from benchmarks.awkward_tasks import THOUSAND_CELLS
from benchmarks.noisy.drifting import DRIFTING3
from benchmarks.noisy.epidemics import EPIDEMICS
from benchmarks.noisy.long import LONG
from benchmarks.noisy.others import OTHERS
from benchmarks.noisy.outbreaks import SYNTHETIC, UNOBSERVED
from benchmarks.noisy.regions import REGIONS33
from benchmarks.tasks import TASKS

SMOOTH = TASKS
AWKWARD = _AWKWARD | {THOUSAND_CELLS.name: THOUSAND_CELLS}
NOISY = EPIDEMICS | {REGIONS33.name: REGIONS33} | OTHERS | {DRIFTING3.name: DRIFTING3}
OUTBREAKS = UNOBSERVED | SYNTHETIC  # `outbreak_tasks` gives the first four their counts
HELD_OUT = LONG

FEW_RUNS = {"sir2": 110, "serosurvey3": 160, "two_stage4": 200, "outbreak8": 250}  # about where PyVBMC stops by itself
LARGE_TASK, LARGE_BUDGET = "cancer25", 20_000  # shows how time and memory grow

# The names of likecal's methods in the results, beside "likecal" for the defaults.
EARLY = "likecal, stopping early"
ONE_NUMBER = "likecal, one number"
