"""One-step lookahead policies for a user's own model."""
