"""What is wrong with a result, or worth knowing, and the wording that findings share."""

from dataclasses import dataclass

import numpy as np

RELIABLE_ESS = 100  # the error of the marginals is then about 0.13 posterior standard deviations
# With less, weighted runs say more about the luck of the search than about the fit, or about where the posterior lies.
TELLING_ESS = 10
MOSTLY_UNEXPLORED = 0.5  # of the last scouts; with more in doubt, the search for the posterior is unfinished
MORE_RUNS = "raise the budget, or call posterior.extend(runs)"


@dataclass(frozen=True)
class Finding:
    text: str
    blocking: bool = False  # whether it makes the posterior unreliable

    @property
    def gist(self) -> str:
        """Its first sentence, which says what is wrong."""
        return self.text.split(". ")[0].rstrip(".") + "."


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What an estimate is held to, and how the user can get more runs for it."""

    wanted_ess: float | None = None
    runs: int = 0  # that there are
    remedy: str = MORE_RUNS
    more: int | None = None  # the runs to advise, where those so far were drawn for other settings and are no guide

    @property
    def ess(self) -> float:
        return max(RELIABLE_ESS, self.wanted_ess or 0)

    def shortfall(self, ess: float) -> str:
        return f"The effective sample size (ESS) is {min(ess, self.ess - 1):.0f}, short of {self.ess:.0f}."


def rounded_up(runs: float) -> int:
    """To two figures, and at least to tens."""
    step = 10 ** max(int(np.log10(max(runs, 1))) - 1, 1)
    return int(-(-runs // step) * step)


def share_of_a_draw(ess_per_run: float) -> str:
    return f"about {ess_per_run:.1g}" if ess_per_run >= 0.001 else "under 0.001"
