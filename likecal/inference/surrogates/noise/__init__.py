"""An emulator of a simulator's noise as well as its mean: the chance of each datum, given the inputs and those before.

E[L | x] is the chance of the data at x, which is Π p(zₜ | z₁, ..., zₜ₋₁, x) by the chain rule. One recurrent network
gives every factor. A simulator's rule is much the same at all times, so every cell of every run teaches all of them.
The network learns from data that are drawn afresh from the runs, as the targets say that data arise.
"""
