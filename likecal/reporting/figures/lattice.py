"""The region seen through pairs of inputs: minimum implausibility and optical depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from likecal.arrays import Array
from likecal.matching.result import Match
from likecal.matching.space.space import levels
from likecal.numerics.sampling.design import prior_points
from likecal.problem.priors.joint import StoredJointPrior
from likecal.reporting.facts import NEEDS_MODEL
from likecal.reporting.figures.canvas import BLUE, blank, headed, plot_of
from likecal.reporting.figures.choosing import Input, Names, most_narrowed
from likecal.reporting.figures.corner import corner
from likecal.reporting.figures.scales import Scale, number
from likecal.reporting.figures.waves import region_inputs
from likecal.seeds import generator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BINS, ROUNDS = 12, 8
PRIOR_POINTS = 20_000


@dataclass(frozen=True, eq=False)
class Side:
    """The bins of one input."""

    input: Input
    scale: Scale

    @cached_property
    def edges(self) -> Array:
        return self.scale.edges(BINS)

    @property
    def size(self) -> int:
        return len(self.edges) - 1

    def bin_of(self, inputs: Array) -> Array:
        """−1 outside them all."""
        found = np.searchsorted(self.edges, inputs[:, self.input.column]) - 1
        return np.where(found < self.size, found, -1)

    def within(self, bins: Array, rng: np.random.Generator) -> Array:
        values = rng.uniform(self.edges[bins], self.edges[bins + 1])
        return np.round(values) if self.input.whole else values


@dataclass(frozen=True, eq=False)
class Lattice:
    """Its methods take the sides of one panel, and give an array with an axis for each."""

    region: Match
    inside: Array  # the inputs of uniform points in the region
    prior: Array  # and of draws from the prior
    starts: Array  # points of the cube from which to search
    start_heights: Array

    @classmethod
    def of(cls, region: Match, rng: np.random.Generator) -> "Lattice":
        prior, cloud = region.problem.prior, region.nest.cloud
        cube = prior_points(prior, PRIOR_POINTS if prior.flat else PRIOR_POINTS // 4, rng)
        more = cube[region.holds(cube)] if cloud.log_volume > np.log(0.005) else cube[:0]
        inside = prior.to_inputs(np.vstack([cloud.points, more]))[: 0 if cloud.empty else None]
        return cls(region, inside, prior.to_inputs(cube), cloud.points, _implausibility(region, cloud.points))

    def depth(self, *sides: Side) -> Array:
        """P(region | bin) = P(region) × P(bin | region) / P(bin), which needs no luck however small the region is."""

        def shares(inputs: Array) -> Array:
            counts = np.histogramdd(inputs[:, [side.input.column for side in sides]], [side.edges for side in sides])[0]
            return counts / max(len(inputs), 1)

        prior = shares(self.prior)
        if self.region.problem.prior.flat:
            masses = [np.diff(side.input.prior_cdf(side.edges)) for side in sides]
            prior = masses[0] if len(sides) == 1 else np.outer(*masses)
        left = np.exp(self.region.nest.cloud.log_volume)
        return np.minimum(left * shares(self.inside) / np.where(prior > 0, prior, np.nan), 1)

    def least_implausibility(self, up: Side, across: Side, rng: np.random.Generator) -> Array:
        """The least that a short search finds over the other inputs, so an upper bound on the true minimum.

        In each round, every bin tries its own or a neighbour's best point, moved along the difference of two starts.
        """
        prior, shape = self.region.problem.prior, (up.size, across.size)
        rows, columns = (index.ravel() for index in np.indices(shape))
        best, least = self.starts[rng.integers(len(self.starts), size=len(rows))], np.full(len(rows), np.inf)
        cube, heights = self.starts, self.start_heights
        for done in range(ROUNDS + 1):
            if done:
                near = rng.integers(-1, 2, (2, len(rows))) + np.array([rows, columns])
                ends = self.starts[rng.integers(len(self.starts), size=(2, len(rows)))]
                moved = best[np.ravel_multi_index(tuple(near), shape, mode="clip")] + (ends[0] - ends[1]) / prior.dim
                inputs = prior.to_inputs(np.clip(moved, 1e-6, 1 - 1e-6))
                inputs[:, up.input.column] = up.within(rows, rng)
                inputs[:, across.input.column] = across.within(columns, rng)
                cube = prior.to_cube(inputs)
                cube = cube[np.isfinite(cube).all(1)]
                cube = cube[np.isfinite(prior.log_density(cube))]
                heights = _implausibility(self.region, cube)
            inputs = prior.to_inputs(cube)
            for row, column, point, height in zip(up.bin_of(inputs), across.bin_of(inputs), cube, heights, strict=True):
                if min(row, column) >= 0 and height < least[place := row * across.size + column]:
                    best[place], least[place] = point, height
        return np.where(np.isfinite(least), least, np.nan).reshape(shape)


def _implausibility(region: Match, cube: Array) -> Array:
    checks = [check for wave in region.nest.waves for check in wave.checks]
    return region.settings.cutoff * levels(region.problem.prior, checks, cube)


@plot_of(Match)
def lattice(region: Match, *, inputs: Names = None) -> "Figure":
    """Minimum implausibility below the diagonal, and optical depth on and above it.

    Optical depth is the share of the other inputs' prior mass that is in the region.

    Parameters
    ----------
    region : Region
    inputs : list of str, optional
        Those to show. By default, the most informative.

    Examples
    --------
    >>> lc.plots.lattice(region).savefig("lattice.png")
    """
    title, cutoff = "Minimum implausibility and optical depth", region.settings.cutoff
    if isinstance(region.problem.prior, StoredJointPrior):
        return blank(title, NEEDS_MODEL)
    shown, note = most_narrowed(region_inputs(region), inputs, 4)
    sides = [Side(each, each.full_scale if region.nest.cloud.empty else each.close_up(0.5)) for each in shown]
    rng = generator(region.nest.seed, "lattice")
    found, depths, heights = Lattice.of(region, rng), [], []
    figure, grid = corner([each.name for each in shown], [side.scale for side in sides], upper=True)
    for (row, column), axes in grid.items():
        up, across = sides[row], sides[column]
        if row == column:
            depth = np.nan_to_num(found.depth(up))
            axes.stairs(depth, up.edges, fill=True, color=BLUE, alpha=0.8)
            axes.set_ylim(0, 1.2 * depth.max() or 1)
            axes.text(0.02, 0.97, f"peak {number(depth.max(), 2)}", transform=axes.transAxes, va="top", size=7)
        elif row < column:
            depths.append(
                axes.pcolormesh(across.edges, up.edges, found.depth(up, across), cmap="Blues", rasterized=True)
            )
        else:
            least = found.least_implausibility(up, across, rng)
            heights.append(axes.pcolormesh(across.edges, up.edges, least, rasterized=True, **_bands_of_colour(cutoff)))
    if not depths:
        return headed(figure, title, "Optical depth: the share of each bin's prior mass that is in the region.", note)
    _colour_bars(figure, heights, depths)
    about = (
        f"Below the diagonal: the least implausibility that a search over the other inputs found; above {cutoff:g} is "
        "ruled out. On and above it: the share of each bin's prior mass that is in the region."
    )
    return headed(figure, title, about, note)


def _bands_of_colour(cutoff: float) -> dict[str, Any]:
    """Purple is kept and orange ruled out, with the sharpest change at the cut-off."""
    from matplotlib.colors import BoundaryNorm, ListedColormap

    colours = ["#3F2A7A", "#6A58A8", "#9A8FC8", "#FEE9C9", "#FDC784", "#EE9B3A", "#C4660A"]
    return {
        "cmap": ListedColormap(colours),
        "norm": BoundaryNorm(cutoff * np.array([0, 1, 2, 3, 4, 6, 10]) / 3, 7, extend="max"),
    }


def _colour_bars(figure: "Figure", heights: Sequence[Any], depths: Sequence[Any]) -> None:
    """Depths share one logarithmic scale, on which 0 is left blank."""
    from matplotlib.colors import LogNorm

    values = np.concatenate([mesh.get_array().compressed() for mesh in depths])
    values = values[values > 0] if values.any() else np.ones(1)
    scale = Scale(min(values.min(), values.max() / 10) / 2, values.max(), log=True)
    for mesh in depths:
        mesh.set_norm(LogNorm(scale.low, scale.high))
    panels = list(figure.axes)
    scale.apply(figure.colorbar(depths[0], ax=panels, label="optical depth", aspect=40, pad=0.01).ax.yaxis)
    bar = figure.colorbar(heights[0], ax=panels, label="minimum implausibility", aspect=40, pad=0.02)
    bar.ax.yaxis.set_major_formatter(lambda value, _: number(value))
