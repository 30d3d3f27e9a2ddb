"""The page that sets our results beside the paper's."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from experiments.findings import Claim, Data, Findings

_INTRODUCTION = """\
Each published result of Dieker, Hackman, Wang and Yan, "QPLEX Decision Processes", Section 5, stands here beside ours.
The paper's method is `q-ascent`, and what it calls a training episode of that method is an iteration here. Its training
times are for other hardware, and are not compared.

```bash
make reproduce QUICK=1                      # every study at a small scale, checked; writes to out/quick/
make reproduce                              # the paper's scale; rewrites this page and figures/
python -m experiments.reproduce --redraw    # the same, from the data in figures/*.json
```

A computed figure agrees if it has the paper's digits. A simulated one is given ± 3 standard errors, and agrees if the
difference is within 3 of its own. † marks what depends on the arrival shape ALT, which is our guess.
See [differences from the paper's text](explanation/differences.md), and [resuming and clusters](how-to/cluster.md)."""


class Section(NamedTuple):
    name: str
    title: str
    data: Data
    findings: Findings
    full_scale: bool


def page(sections: Sequence[Section]) -> str:
    parts = [
        "# Reproducing the paper",
        "<!-- Written by experiments/reproduce.py. -->",
        _INTRODUCTION,
        _table(["Study", "Scale", "Results that agree", "CPU minutes"], list(map(_summary, sections))),
        *_machines(sections),
        *(part for section in sections for part in _section(section)),
    ]
    return "\n\n".join(parts) + "\n"


def _summary(section: Section) -> list[str]:
    claims = section.findings.claims
    return [
        section.title,
        "the paper's" if section.full_scale else "**reduced**",
        f"{sum(claim.agrees for claim in claims)} of {len(claims)}",
        f"{section.data['cpu_seconds'] / 60:.1f}",
    ]


def _machines(sections: Sequence[Section]) -> Iterator[str]:
    machines = {json.dumps(machine): machine for section in sections for machine in section.data["machines"]}
    for machine in machines.values():
        versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
        yield _paragraph(
            f"Run on {machine['cores']} cores of {machine['processor']} ({machine['system']}), with {versions}."
        )


def _section(section: Section) -> Iterator[str]:
    findings = section.findings
    yield f"## {section.title}"
    if not section.full_scale:
        yield "**This ran below the paper's scale, so its figures need not agree.**"
    yield _paragraph(f"{findings.setting} Data: [{section.name}.json](figures/{section.name}.json).")
    reasons = dict.fromkeys(claim.why for claim in findings.claims if claim.why and not claim.agrees)
    notes = {why: number for number, why in enumerate(reasons if section.full_scale else (), 1)}
    yield _table(["Result", "Paper", "Ours", "Agrees"], [_row(claim, notes) for claim in findings.claims])
    if notes:
        yield "\n".join(_paragraph(f"{number}. {why}", indent="   ") for why, number in notes.items())
    for table in findings.tables:
        yield _paragraph(table.caption)
        yield _table(table.header, table.rows)
    for plot in findings.plots:
        yield f"![{plot.caption}](figures/{plot.name}.png)"
        yield _paragraph(f"*{plot.caption}.*")


def _row(claim: Claim, notes: Mapping[str, int]) -> list[str]:
    verdict = "yes" if claim.agrees else "**no**" + (f" (note {notes[claim.why]})" if claim.why in notes else "")
    return [claim.what + " †" * claim.uses_alt, claim.paper, claim.ours, verdict]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["---"] * len(header), *rows))


def _paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
