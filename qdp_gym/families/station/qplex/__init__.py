"""The station's QPLEX model: forward and backward passes, and the estimates that they give."""
