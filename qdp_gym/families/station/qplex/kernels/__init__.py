"""The compiled QPLEX forward pass and its sum-product backward pass (the paper's Section 4 and Appendix B).

Notation: there are n servers, and the capacity is K. Of z customers, x = min(z, n) are in service. Their *labels*, the
periods that they have left, are taken to be independent with pmf xi[z], whose first entry p is the probability of
leaving in this period. g is the pmf of a new service's label, and theta is the pmf of the action at one count. mass[z]
is P(count = z), and sigma[z, l] is the derivative of the objective in the joint probability of z and label l.

Both passes tag one customer in service, and find the pmf of j, the next count *without* that customer, by convolving
the others who stay with the arrivals. The next count is j if the tagged customer leaves, and min(j + 1, K) if not.
Because

    sum_d Bin(d; x, p) (x - d) f(d) = x (1 - p) sum_d Bin(d; x - 1, p) f(d),

the labels that carry over need no division by 1 - p, and fixed durations are no special case.

Counts and terms less likely than `negligible` are dropped, which leaves each pmf a narrow window (low, high). A count
that is dropped, or never reached, takes the labels of the nearest one that is reached, so it still has sensible
Q-values. In a large system, most such counts are interpolated.
"""
