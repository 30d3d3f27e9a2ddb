"""One-step lookahead policies for networks."""
