"""QPLEX for networks: one QPLEX model for each station, coupled through the marginal pmfs of the flows between them.

A station's *state* is a table [count z, column]. Column 0 is P(count = z). The next columns are the joint probabilities
of z and each action of the controls that see this station. The rest are *labels*: each holds the expected number of
customers who have that label, times the indicator of z. A label says that a customer waits, is held, or is in service
with so many periods left, and gives their class. As at a single station, the labels are taken to be independent of each
other given z. `columns.py` lays them out.

The stations are taken to be independent of each other. So transfers arrive with the marginal pmf of their source, held
customers all have the same chance of moving on, and overflow meets the marginal pmf of the free servers. A
transfer within one station is taken to keep its place, as it does if its class holds.

The forward pass (`step.py`) is a sequence of operations on states, of which the costly ones are compiled. Each records
its adjoint on a tape, and the backward pass plays the tape in reverse. That is the paper's sum-product recursion, for
the nonlinear MDP whose state is that of all the stations.
"""
