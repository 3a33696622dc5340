"""The stored format. A pickle of ours names one function, `restore`, and holds plain values.

An object is stored as its kind and its fields, and nothing derived from them, so classes can move
and decompositions can change. docs/architecture.md says what must stay fixed.
"""

from dataclasses import fields
from typing import Any, ClassVar

from ._plain import from_plain, to_plain

__all__ = ["restore"]

FORMAT_VERSION = 2
NEWER = "This object was stored by a newer nptest_r. Upgrade to open it."


class Stored:
    """A dataclass's fields are stored by name, without any leading underscore."""

    _kinds: ClassVar[dict[str, type["Stored"]]] = {}

    def __init_subclass__(cls, kind: str | None = None) -> None:
        cls._kind = kind  # type: ignore[attr-defined]
        if kind:
            Stored._kinds[kind] = cls

    def _stored(self) -> dict[str, Any]:
        return {f.name.lstrip("_"): getattr(self, f.name) for f in fields(self)}  # type: ignore[arg-type]

    def _restore(self, values: dict[str, Any]) -> None:
        """A field that is newer than the stored object keeps its class's default."""
        names = {f.name.lstrip("_"): f.name for f in fields(self)}  # type: ignore[arg-type]
        if values.keys() - names.keys():
            raise ValueError(NEWER)
        vars(self).update({names[name]: value for name, value in values.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's subclass has no kind, and stands for itself.
        return restore, (FORMAT_VERSION, self._kind or type(self), to_plain(self._stored()))  # type: ignore[attr-defined]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Only format 1 comes this way."""
        from ._legacy import read_format_1

        read_format_1(self, state)


def restore(version: int, kind: Any, values: dict[str, Any]) -> Any:
    """Rebuild a stored object. `pickle` calls this; there is no need to."""
    cls = Stored._kinds.get(kind, kind)
    if version > FORMAT_VERSION or isinstance(cls, str):
        raise ValueError(NEWER)
    restored = cls.__new__(cls)
    restored._restore(from_plain(values))
    return restored
