"""Optimisation under constraints: optimise a surrogate, correct it by simulation, and verify on fresh random numbers.

`loop`, `margins` and `verification` serve every family. The other modules optimise the policies in `tables`.

The terms of this package:

- A *constraint* bounds one *measure*, such as a tail probability or a mean wait, in one period or over the horizon. The
  bound is its *limit*. Arrays marked [constraint] are in the order of an evaluation's `_bounds`.
- A *surrogate* is a cheap approximation of the measures, such as QPLEX.
- Verification needs a confidence bound within each limit. So an optimiser is given a *tightened limit*, which is lower
  by a *margin*.
- A policy's *usage* of a constraint is its corrected measure divided by the tightened limit, and should be at most 1.
"""
