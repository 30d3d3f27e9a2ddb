"""Compare every method on the named problems, and rewrite their tables in docs/benchmark-your-agent.md."""

import argparse
import re
from pathlib import Path

import qdp_gym as qdp
from qdp_gym._support.files import write_text

PAGE = Path(__file__).parents[1] / "docs" / "benchmark-your-agent.md"
EPISODES = 200_000
# The learners get about twice their default budgets.
OPTIONS = {"q-learning": {"episodes": 5_000_000}, "ppo": {"steps": 1_000_000}}
QUICK_OPTIONS = {
    "q-learning": {"episodes": 10_000, "checkpoint_episodes": 100},
    "ppo": {"steps": 10_000, "checkpoint_episodes": 100},
    "exhaustive": {"episodes": 100, "leader_episodes": 2000},
}


def with_table(page: str, name: str, comparison: qdp.Comparison) -> str:
    opening, closing = f"<!-- leaderboard {name} -->", "<!-- end -->"
    if opening not in page:
        raise SystemExit(f"the page has no line {opening}")
    table = f"{opening}\n```text\n{comparison}\n```\n{closing}"
    return re.sub(f"{re.escape(opening)}.*?{closing}", lambda _: table, page, count=1, flags=re.DOTALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(qdp.list_problems()), help="by default, all")
    parser.add_argument("--quick", action="store_true", help="tiny budgets, to try the script; the page is left alone")
    arguments = parser.parse_args()
    episodes, options = (2000, QUICK_OPTIONS) if arguments.quick else (EPISODES, OPTIONS)
    for name in arguments.problems:
        comparison = qdp.compare(name, episodes=episodes, options=options)
        print(f"{name}\n{comparison}\n", flush=True)
        page = with_table(PAGE.read_text(), name, comparison)
        if not arguments.quick:
            write_text(PAGE, page)


if __name__ == "__main__":
    main()
