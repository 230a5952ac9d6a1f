"""History matching's emulators of one output each, and their validation: arrays in, arrays out.

1. Scale: whichever of the links suits a quadratic best.
2. Regression: terms up to fifth order are added an order at a time by BIC, and pruned. An order stays only if it lowers
   the leave-one-out error. A term that brings in a new input costs up to 2 log(candidates), and not BIC's log n, so
   that idle inputs stay out. Earlier runs help to suggest terms, since in a thin region no single one explains much.
3. Residual: a Gaussian process whose kernel is chosen by restricted likelihood, with a length for each active input and
   one free direction. It is kept only if it clearly cuts the error, and is not tried for many outputs and points.
4. Noise: log s² is emulated with its known bias and variance, since replicates may be few and unequal. With one run a
   point, a few points repeat others, since nothing else tells noise from the emulator's error.
5. Validation: each point is predicted from the others, and some have no say in the form either, which shows how much
   the rest flatter it. The emulator's variance is inflated to fit the errors, and then until no good point is ruled
   out. A t distribution fitted to the errors nearest the target sets the margin k.
"""
