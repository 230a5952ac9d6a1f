"""Which targets leave a region empty."""

from collections.abc import Sequence

import numpy as np

from likecal.arrays import Array
from likecal.matching.space.checks import OutputCheck
from likecal.matching.space.gradients import descend, excesses
from likecal.problem.priors.prior import Prior

MOST_CONFLICTS = 8
STARTS = 16
AIM = 0.95


def find_conflicts(checks: Sequence[OutputCheck], prior: Prior, starts: Array, matched: Array) -> list[list[int]]:
    """Groups of cells that cannot be matched together, though any smaller part of a group can.

    A group of one is out of the simulator's reach. `starts` are points to search from, and `matched` says which
    cells each run matches: a run outweighs the emulators.
    """
    x = prior.coordinates(starts)
    at_starts = excesses(checks, x, AIM, cautious=True)[0] ** 2
    owners = np.array([check.cell for check in checks])

    def missed(cells: list[int]) -> list[int]:
        """None if the cells can be matched together; otherwise those that the best point misses, the worst last."""
        if not cells or matched[:, cells].all(1).any():
            return []
        columns = np.flatnonzero(np.isin(owners, cells))
        own = [checks[column] for column in columns.tolist()]
        points = descend(own, prior, starts[np.argsort(at_starts[:, columns].sum(1))[:STARTS]], AIM, cautious=True)
        excess = np.abs(excesses(own, prior.coordinates(points), AIM, cautious=True)[0])
        if excess.max(1).min() <= 1 - AIM:
            return []
        best = excess[(excess**2).sum(1).argmin()]
        worst = {cell: best[owners[columns] == cell].max() for cell in cells}
        return sorted((cell for cell in cells if worst[cell] > 0), key=worst.__getitem__)

    cells = sorted(set(owners.tolist()))
    groups = [[cell] for cell in cells if missed([cell])]
    cells = [cell for cell in cells if [cell] not in groups]
    while len(groups) < MOST_CONFLICTS and (suspects := missed(cells)):
        group = suspects if missed(suspects) else [cell for cell in cells if cell not in suspects] + suspects
        for cell in list(group):
            if missed(rest := [other for other in group if other != cell]):
                group = rest
        groups.append(sorted(group))
        cells = [cell for cell in cells if cell not in group]
    return groups
