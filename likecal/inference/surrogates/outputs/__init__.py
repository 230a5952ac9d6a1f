"""Gaussian processes on the outputs' residuals, from which the likelihood is worked out.

A target's leading principal components share one sparse process. Its kernel is rational quadratic plus linear, with a
length and a logarithmic warp for each input, and each component has its own signal and noise. Runs far from the data
are kept with less weight, unless the emulator thinks well of them, so it does not forget where the fit is bad. The
noise's covariance is a full matrix, from leave-one-out errors, so it may be correlated and more than binomial.

These are not GPy's, because it has no kernel that is shared, warped and sparse at once, and because its predictions
are too slow for a sampler.
"""
