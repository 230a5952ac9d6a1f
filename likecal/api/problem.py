"""What is to be calibrated."""

from collections.abc import Mapping
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np

from likecal.errors import FailedRunError, LikecalError, OutputError
from likecal.handles import Handle
from likecal.problem.definition import Definition, define, log_likelihoods, proportions_complaint, read_outputs
from likecal.problem.target import Target


class Problem(Handle[Definition]):
    """What is to be calibrated.

    Parameters
    ----------
    simulator : function, Command, Vectorised or None
        `simulator(x, rng)` takes a mapping of inputs and a NumPy generator, and returns a mapping of outputs, or a
        DataFrame of them. None is for runs that are made elsewhere.
    priors : mapping or pm.Model
        Each input's prior. An input that a target names, as its sd or dispersion, needs one too.
    targets : mapping
        For each output that has data, its target, such as `Binomial(3, 10)`.

    Examples
    --------
    >>> def simulate(x, rng):
    ...     return {"immune": (rng.binomial(5000, x["p"]), 5000)}
    >>> problem = lc.Problem(simulate, {"p": (0, 1)}, {"immune": lc.Binomial(58, 300)})
    """

    def __init__(self, simulator: Any, priors: Any, targets: Mapping[str, Target]) -> None:
        self._record = define(simulator, priors, targets)

    @property
    def simulator(self) -> Any:
        """The model, as it was given."""
        return self._record.simulator

    @simulator.setter
    def simulator(self, simulator: Any) -> None:
        self._record = replace(self._record, simulator=simulator)

    @property
    def targets(self) -> dict[str, Target]:
        """Each output's target, by name."""
        return self._record.targets

    @targets.setter
    def targets(self, targets: Mapping[str, Target]) -> None:
        self._record = replace(self._record, targets=define(None, self._record.prior, targets).targets)

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names of the simulator's inputs."""
        return self._record.inputs

    def log_likelihood(self, outputs: Mapping[str, Any], inputs: Mapping[str, float] | None = None) -> float:
        """One run's log-likelihood, constants included. A run that gave None or NaN has −inf.

        Parameters
        ----------
        outputs : mapping
            What the simulator returned.
        inputs : mapping, optional
            The run's inputs. Only those that a target names, as its sd or dispersion, are needed.

        Examples
        --------
        >>> problem.log_likelihood(simulate({"force": 0.1, "ceiling": 0.9}, rng))
        """
        for name, target in self.targets.items():
            for part in (part for part in target.estimated.values() if inputs is None or part.input not in inputs):
                raise LikecalError(f"The target {name!r} depends on the input {part.input!r}. Give it in `inputs`.")
        try:
            run = read_outputs(self._record, outputs, None if inputs is None else dict(inputs))
        except FailedRunError:
            return -np.inf
        complaint = proportions_complaint(self._record, run)
        if complaint:
            raise OutputError(complaint)
        return float(log_likelihoods(self._record, [run])[0])

    def __repr__(self) -> str:
        return repr(self._record)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
