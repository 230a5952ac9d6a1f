"""The part of the prior that waves leave: its checks, its samplers and its volume.

A region of over 1% of the prior is sampled by rejection. A smaller one is reached by a ladder of cut-offs: each rung
keeps a fifth of the points, slice sampling refills it, and the volume is the product of the shares kept. With few
inputs, line sampling then finds the boundary, and importance sampling corrects the volume and the shares of islands.

The slice sampler's widths are tuned and its moves are bent, which is faster on ridges than the papers' brackets as wide
as the enclosing box. A point leaves at the first test that it fails, and the most restrictive go first.
"""
