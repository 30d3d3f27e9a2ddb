"""Lists such as "servers=+1, buffer=4", in which a user's names may hold commas and equals signs themselves."""

import re


def named_settings(text: str) -> list[tuple[str, str]] | None:
    """The (name, setting) pairs of "NAME=SETTING, ...", where a name is any text. None if it is no such list."""
    pairs = re.findall(r"(.+?)=([^=,]+)(?:,[\s,]*|$)", text := text.strip(", "))
    if not pairs or not text.endswith("=".join(pairs[-1])):
        return None
    return [(name.strip(), setting.strip()) for name, setting in pairs]
