"""`compare`: several methods on one problem, scored on common random numbers."""
