"""From a log of customers to a problem.

A fit has four stages, which `pipeline.py` runs in order:

1. `reading` turns a file into stays, each with a start and a length, and accounts for every row.
2. `estimation` estimates arrival rates, durations and demand levels from the stays.
3. `problems` writes the problem of the chosen family, and marks what was assumed.
4. `checks` compares the result with the log. `advice.py` turns what it finds into warnings.

The problem remembers its log (`remembering.py`), and `replaying` runs that log through a decision.
"""
