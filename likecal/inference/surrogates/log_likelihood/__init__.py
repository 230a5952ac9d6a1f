"""A Gaussian process on the log-likelihood, which needs only that number from each run.

Its kernel is stationary plus linear, with a logarithmic warp for each input, and a length along each input and along
each principal axis of the best runs. The nugget's standard deviation is τ (1 + (s / knee)²) at a root deviance s, so a
terrible run says only that the fit is bad there. −∞ counts as a failure, and so does a lowest value that recurs, such
as −10¹⁰. GPy gives the marginal likelihood and its slopes. Predictions come from plain arrays, tested against GPy's.
"""
