"""Saving the results of long work, so that none is lost if its file turns out to be unsuitable or unwritable."""

import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain, count
from os.path import lexists
from pathlib import Path
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.files import write_text
from qdp_gym.cli.output import print_error, print_note, print_warning
from qdp_gym.policy.base import StoredPolicy, is_table
from qdp_gym.problem.base import BaseProblem
from qdp_gym.problem.tabular import has_table_of_states

_NOT_A_TABLE = "only a pure count policy fits a table"


def require_savable(path: Path, options: Mapping[str, Any], held: object = None) -> None:
    """Refuse, before any work, a file that will not suit the policy of a method with these options, or a `held` one."""
    if held is not None and not isinstance(held, StoredPolicy):
        raise ProblemError("the settings that --policy gives have no file format; leave out one of the two", "--out")
    if is_table(path) and options.get("randomized"):
        raise ProblemError(f"{_NOT_A_TABLE}, and this will not be one; save it as .json", str(path))


def save_policy(policy: object, problem: BaseProblem, path: Path) -> bool:
    """Save a policy as `save_with_fallback` does. One that fits no table is saved as JSON, under an unused name."""
    if not isinstance(policy, StoredPolicy):
        remedy = "leave this out, or work in Python"
        if has_table_of_states(problem):
            remedy = "leave this out, solve in Python, or use --information count if the method takes it"
        print_error(f"--out: this policy has no file format; {remedy}")
        return False
    if is_table(path) and not policy._fits_table:
        print_warning(f"{_NOT_A_TABLE}, so this one is saved as JSON")
        path = _unused(path.with_suffix(".json"))
    return save_with_fallback(partial(policy.save, problem=problem), path)


def save_report(path: Path | None, title: str, result: object) -> bool:
    """Save the page about an `Assessment` or another result as `save_with_fallback` does, if there is a `path`."""
    if path is None:
        return True
    from qdp_gym.harness.assessment import Assessment
    from qdp_gym.report.pages.policy import policy_page
    from qdp_gym.report.write import write_report

    if isinstance(result, Assessment):
        return save_with_fallback(partial(write_text, text=policy_page(title, result)), path)
    return save_with_fallback(partial(write_report, result=result, title=title), path)


def save_with_fallback(write: Callable[[Path], object], path: Path) -> bool:
    """Call `write(path)`. If that fails, print the error and try other folders.

    Returns:
        Whether the file was written to `path` itself.
    """
    try:
        write(path)
    except ProblemError as error:
        print_error(str(error))
        for fallback in _fallback_paths(path):
            with suppress(ProblemError):
                write(fallback)
                print_note(f"wrote {fallback} instead")
                break
        return False
    print_note(f"wrote {path}")
    return True


def _fallback_paths(path: Path) -> Iterator[Path]:
    """Yield new names in the working folder and the temporary folder, which may well be on other disks."""
    name = f"qdp-gym-{uuid.uuid4().hex[:8]}{path.suffix}"
    for folder in (Path.cwd, tempfile.gettempdir):
        with suppress(OSError):  # there is no such folder
            yield Path(folder(), name)


def _unused(path: Path) -> Path:
    """The first of name.json, name.1.json, name.2.json, ... that does not exist."""
    numbered = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
    return next(name for name in chain([path], numbered) if not lexists(name))
