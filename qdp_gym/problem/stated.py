"""Problems that a file can state."""

import re
from collections.abc import Mapping
from typing import Any, Self

from qdp_gym._support.errors import ProblemError, unknown
from qdp_gym._support.files import PathLike, write_text
from qdp_gym._support.schema import Record
from qdp_gym.problem.base import BaseProblem

FORMAT = 1  # the version of the format of problem files

# The key in a file of each field that is a list of tables. It is plural in code, and singular in a file.
LISTS = {
    "stations": "station",
    "classes": "class",
    "service_levels": "service_level",
    "targets": "target",
    "shifts": "shift",
}


class StatedProblem(Record, BaseProblem):
    """A problem whose fields are the keys of its file. It is immutable, and is validated when it is built."""

    def to_dict(self) -> dict[str, Any]:
        """Convert the problem to plain data.

        Returns:
            The content of its file, fit for JSON, without the keys that have their defaults. `load_problem` takes it.
        """
        return self._content(exclude_defaults=True)

    def save(self, path: PathLike, comments: Mapping[str, str] | None = None) -> None:
        """Write the problem as a TOML file.

        Args:
            path: The file, which is replaced in one step.
            comments: Text to put above keys, which are named as in "demand.base". The text for "" heads the file.

        Raises:
            ProblemError: The file cannot be written.
        """
        from qdp_gym.problem.toml_text import toml_text  # so that reading a problem does not load tomlkit

        write_text(path, toml_text(self.to_dict(), comments or {}))

    def _content(self, exclude_defaults: bool) -> dict[str, Any]:
        fields = self.model_dump(mode="json", by_alias=True, exclude_defaults=exclude_defaults)
        lists = {key: fields.pop(name) for name, key in LISTS.items() if name in fields}
        return {"format": FORMAT, "model": self.model} | fields | lists

    @classmethod
    def _from_content(cls, content: Mapping[str, Any]) -> Self:
        names = {LISTS.get(name, name): name for name in cls.model_fields}
        fields = {}
        for key, value in content.items():
            if key in names:
                is_lone_table = names[key] in LISTS and isinstance(value, Mapping)  # [target] for [[target]]
                fields[names[key]] = [value] if is_lone_table else value
            elif key not in ("format", "model"):
                raise unknown("key", key, ["format", "model", *names])
        try:
            return cls(**fields)
        except ProblemError as error:
            field = error.field and re.sub(r"^\w+", lambda name: LISTS.get(name[0], name[0]), error.field)
            raise ProblemError(error.reason, field) from None
