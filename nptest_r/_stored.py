"""Pickles hold a dataclass's fields and nothing derived from them.

Decompositions are rebuilt on demand, so the numerical layers can change between releases without
breaking stored results. docs/architecture.md says what must stay fixed.
"""

from dataclasses import fields
from typing import Any

FORMAT_VERSION = 1


class Stored:
    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        return {"format": FORMAT_VERSION, "fields": state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT_VERSION:
            raise ValueError("This object was stored by a newer nptest_r. Upgrade to open it.")
        self.__dict__.update(state["fields"])
