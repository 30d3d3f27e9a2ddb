"""The version of the format of policy files, which JSON files and tables both state."""

import re

from qdp_gym.problem.loading import require_format

FORMAT = 1


def require_readable_table(headings: str) -> None:
    """Raise `ProblemError` if the text of a table's headings states a format that is newer than ours."""
    if version := re.search(r"\(format (\d{1,9})", headings.lower()):
        require_format(int(version[1]), FORMAT)
