"""One-step lookahead policies for the station."""
