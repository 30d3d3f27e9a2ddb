# The site's table of contents. A page that is not listed here fails the build.
root: index
subtrees:
  - caption: Tutorials
    entries:
      - glob: tutorials/*
  - caption: How-to guides
    entries:
      - glob: how-to/*
  - caption: Explanations
    entries:
      - glob: explanation/*
  - caption: Environments
    entries:
      - glob: environments/*
  - caption: Reference
    entries:
      - glob: reference/*
  - caption: Results
    entries:
      - file: speed
      - file: leaderboard
      - file: network-comparison
      - file: reproduction
  - caption: Development
    entries:
      - file: architecture
      - file: contributing
