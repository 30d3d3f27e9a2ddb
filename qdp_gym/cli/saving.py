"""Saving the results of long work, without losing one that turns out not to fit its file or its disk."""

import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import count
from os.path import lexists
from pathlib import Path
from typing import Any

from qdp_gym._support.errors import ProblemError
from qdp_gym.cli.output import print_error, print_note, print_warning
from qdp_gym.policy.base import StoredPolicy, is_table
from qdp_gym.problem.base import BaseProblem

_NOT_A_TABLE = "only a pure count policy fits a table"


def require_savable(path: Path, options: Mapping[str, Any]) -> None:
    """Refuse before solving what the options show will fail after it."""
    if is_table(path) and options.get("randomized"):
        raise ProblemError(f"{_NOT_A_TABLE}, and this will not be one; save it as .json", str(path))


def save_policy(policy: object, problem: BaseProblem, path: Path) -> bool:
    """Like `save_with_fallback`. A policy that does not fit a table is kept beside it, as JSON under an unused name."""
    if not isinstance(policy, StoredPolicy):
        remedy = "leave this out, solve in Python, or use --information count if the method takes it"
        print_error(f"--out: this method's policy has no file format; {remedy}")
        return False
    if is_table(path) and not policy._fits_table:
        print_warning(f"{_NOT_A_TABLE}, so this one is saved as JSON")
        path = _unused(path.with_suffix(".json"))
    return save_with_fallback(partial(policy.save, problem=problem), path)


def save_with_fallback(write: Callable[[Path], object], path: Path) -> bool:
    """Write to `path` or, failing that, elsewhere. Whether it went to `path`; if not, the reason has been shown."""
    try:
        write(path)
    except ProblemError as error:
        print_error(str(error))
        for refuge in _refuges(path):
            with suppress(ProblemError):
                write(refuge)
                print_note(f"wrote {refuge} instead")
                break
        return False
    print_note(f"wrote {path}")
    return True


def _refuges(path: Path) -> Iterator[Path]:
    """In the working folder and the temporary one, which may well be on other disks."""
    name = f"qdp-gym-{uuid.uuid4().hex[:8]}{path.suffix}"
    for folder in (Path.cwd, tempfile.gettempdir):
        with suppress(OSError):  # there is no such folder
            yield Path(folder(), name)


def _unused(path: Path) -> Path:
    names = (path.with_suffix(f".{number}{path.suffix}") if number else path for number in count())
    return next(name for name in names if not lexists(name))
