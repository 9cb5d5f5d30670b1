"""Column names as people vary them: in case, spaces and punctuation."""

import re
from collections.abc import Iterable


def plain_name(name: str) -> str:
    return re.sub(r"[\s_.\-\u200b\ufeff]", "", name).casefold()


def spelled(name: str, columns: Iterable[str]) -> list[str]:
    """The column of exactly this name, or else those that differ from it only in style."""
    alike = [column for column in columns if plain_name(column) == plain_name(name)]
    return [name] if name in alike else alike
