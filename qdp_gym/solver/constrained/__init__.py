"""The default method on problems with service levels: optimise on QPLEX, correct by simulation, verify."""
