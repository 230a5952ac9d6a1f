"""One axis of the data or of an output, and the weights that take one to the other."""

from dataclasses import dataclass

from scipy import sparse

from likecal.problem.labels.periods import Texts


@dataclass(frozen=True)
class Axis:
    labels: Texts  # distinct
    meaning: str = ""  # what their heading says that they are


@dataclass(frozen=True, eq=False)
class Link:
    weights: sparse.csr_array  # (the data's labels, the output's)
    remarks: Texts = ()  # what the user should know of how they were read
    joined: bool = False  # whether age bands are added up
    between: bool = False  # whether the weights interpolate
