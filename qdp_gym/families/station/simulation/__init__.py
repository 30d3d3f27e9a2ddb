"""The station's simulator: batches of episodes, their totals, and Bellman residuals along them."""
