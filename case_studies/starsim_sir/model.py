"""An outbreak among 2,000 agents in Starsim, and the lines that join it to likecal."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import starsim as ss

AGENTS = 2000


def make_sim(beta: float, days_infectious: float, first_cases: float, seed: int) -> ss.Sim:
    illness = ss.lognorm_ex(ss.days(days_infectious), ss.days(2))
    return ss.Sim(
        n_agents=AGENTS,
        start="2024-01-07",
        stop="2024-03-17",
        dt=ss.days(1),
        diseases=ss.SIR(beta=ss.perday(beta), init_prev=first_cases / AGENTS, dur_inf=illness, p_death=0),
        networks=ss.RandomNet(n_contacts=6),
        rand_seed=seed,
        verbose=0,
    )


def simulate(x: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
    sim = make_sim(**x, seed=int(rng.integers(2**31))).run()
    daily = sim.results.sir.to_df().set_index("timevec")
    return {"prevalence": (daily["n_infected"], AGENTS), "incidence": (daily["new_infections"], AGENTS)}
