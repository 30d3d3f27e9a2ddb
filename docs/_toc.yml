# The site's table of contents. A page that is not listed here fails the build.
root: index
subtrees:
  - caption: Getting started
    entries:
      - file: how-to/install
      - file: how-to/choose
  - caption: Tutorials
    entries:
      - file: tutorials/first-steps
      - file: tutorials/agent
      - file: tutorials/tariff
      - file: tutorials/roster
      - file: tutorials/pathway
  - caption: How-to guides
    entries:
      - file: how-to/solve
      - file: how-to/tariffs
      - file: how-to/network
      - file: how-to/exact
      - file: how-to/fit
      - file: how-to/size
      - file: how-to/replay
      - file: how-to/forecast
      - file: how-to/benchmark
      - file: how-to/rl-libraries
      - file: how-to/own-model
      - file: how-to/cluster
  - caption: Explanations
    entries:
      - file: explanation/qplex
      - file: explanation/solver
      - file: explanation/constraints
      - file: explanation/lookahead
      - file: explanation/simulation
      - file: explanation/accuracy
      - file: explanation/upper-bounds
      - file: explanation/estimation
      - file: explanation/trust
      - file: explanation/differences
  - caption: Reference
    entries:
      - file: environments/index
        entries:
          - file: environments/pricing
          - file: environments/admission
          - file: environments/staffing
          - file: environments/network
          - file: environments/model
          - file: environments/sampled
      - file: reference/problems
      - file: reference/station
      - file: reference/staffing
      - file: reference/network
      - file: reference/logs
      - file: reference/policies
      - file: reference/output
      - file: reference/methods
      - file: reference/api/index
        entries:
          - file: reference/api/solving
          - file: reference/api/results
          - file: reference/api/problems
          - file: reference/api/policies
          - file: reference/api/studies
          - file: reference/api/logs
          - file: reference/api/simulation
          - file: reference/api/learning
          - file: reference/api/benchmarks
          - file: reference/api/methods
          - file: reference/api/models
          - file: reference/api/errors
      - file: reference/cli
      - file: reference/glossary
      - file: reference/compatibility
  - caption: Results
    entries:
      - file: leaderboard
      - file: network-comparison
      - file: staffing-comparison
      - file: speed
      - file: reproduction
  - caption: Development
    entries:
      - file: contributing
      - file: architecture
