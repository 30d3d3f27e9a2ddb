"""The page about a replay, and the check against the log that stands beside a decision on other pages."""

from typing import Any

from qdp_gym.report.figures.replay import replay_chart
from qdp_gym.report.pages.rendering import render_about
from qdp_gym.report.text.replay import describe_replay, replay_part_tables, replay_period_rows, replay_rows
from qdp_gym.results.replay import LogCheck, LogReplay


def replay_page(title: str, replay: LogReplay) -> str:
    """Render the page about a replay."""
    return render_about(
        replay.problem,
        "replay.html",
        title,
        replay=replay,
        details=_details(replay),
        period_table=replay_period_rows(replay),
    )


def log_check_content(check: LogCheck | None) -> dict[str, Any] | None:
    """What `templates/log_check.html` shows, or None for a problem that has no log."""
    if check is None:
        return None
    details = check.replay and _details(check.replay, most_panels=1)
    return {"summary": check.summary, "is_broken": check.is_broken, "details": details}


def _details(replay: LogReplay, most_panels: int | None = None) -> dict[str, Any]:
    return {
        "description": describe_replay(replay),
        "table": replay_rows(replay),
        "part_tables": replay_part_tables(replay),
        "chart": replay_chart(replay, most_panels),
        "assumptions": replay.assumptions,
    }
