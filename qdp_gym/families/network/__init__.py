"""Networks of stations with several classes of customers."""
