"""The station: one queue in discrete time, controlled by price or by admission."""
