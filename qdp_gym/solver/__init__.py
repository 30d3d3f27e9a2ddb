"""QDP: nonlinear MDPs, the QPLEX passes, the optimisers and lookahead."""
