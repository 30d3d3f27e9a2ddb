"""The compiled operations on a station's state, each with its adjoint.

Of the z customers present, `slots[z]` may leave in one operation, each independently and with the same probability p.
Their labels are a range of columns, and are called *tagged*. Because

    sum_d Bin(d; x, p) (x - d) f(d) = x (1 - p) sum_d Bin(d; x - 1, p) f(d),

the tagged labels that remain move to the next count with the pmf of departures among the x - 1 others. Every other
column moves with the pmf of departures among all x.

Every count is given at least the probability `FLOOR`, with typical labels. So a count that a policy never reaches still
has sensible Q-values, and ratios to a count's probability always exist.
"""
