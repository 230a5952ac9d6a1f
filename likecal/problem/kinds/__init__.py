"""The kinds of target. A new likelihood is a class in a file here, and an entry in `TARGET_KINDS`."""

from likecal.problem.kinds.binomial import Binomial
from likecal.problem.kinds.interval import Interval
from likecal.problem.kinds.log_likelihood import LogLikelihood
from likecal.problem.kinds.lognormal import LogNormal
from likecal.problem.kinds.multinomial import Multinomial
from likecal.problem.kinds.negative_binomial import NegativeBinomial
from likecal.problem.kinds.normal import Normal
from likecal.problem.kinds.poisson import Poisson
from likecal.problem.kinds.survival import Survival
from likecal.problem.target import Target

TARGET_KINDS: dict[str, type[Target]] = {
    cls.kind: cls
    for cls in (Binomial, Multinomial, Poisson, NegativeBinomial, Survival, Normal, LogNormal, Interval, LogLikelihood)
}
