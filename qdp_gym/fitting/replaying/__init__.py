"""Trace-driven simulation: a log's own customers, run through a decision in continuous time.

`logs` reads the log as the fit did, and `periods` lays the problem's horizon over its days. `systems` turns a problem
of any family into a network and its recorded visits, for the network's simulator. `measures` and `resampling` give the
figures and their intervals, and `findings` says them in words. `replayer` runs these steps in order.
"""
