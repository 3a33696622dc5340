"""Calls written as in R: its order of arguments, its short spellings, and what is not mirrored."""

from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, NoReturn, TypeVar, cast

from .._errors import InputError
from .._input.columns import is_table

Function = TypeVar("Function", bound=Callable[..., Any])


def in_r_order(names: str) -> Callable[[Function], Function]:
    """Let positional arguments be R's `names`, as well as the formula and then the data."""
    order = names.split()

    def decorate(function: Function) -> Function:
        @wraps(function)
        def call(*values: Any, **named: Any) -> Any:
            # As in R, named arguments are matched first.
            free = [name for name in order if name not in named]
            # A dict is also what `type` takes, so it is the data only if nothing follows.
            is_data = len(values) > 1 and is_table(values[1])
            if is_data and "data" in free and (len(values) == 2 or not isinstance(values[1], dict)):
                free.insert(1, free.pop(free.index("data")))
            if len(values) > len(free):
                raise InputError(f"{function.__name__} takes only {', '.join(order)} by position.")
            # None stands for an argument that R's call leaves empty.
            named |= {name: v for name, v in zip(free, values, strict=False) if v is not None}
            if "data" not in named:
                raise InputError(
                    f"{function.__name__} needs data=, a DataFrame or a dict of columns. Variables "
                    "are not looked up in the workspace."
                )
            return function(**named)

        return cast(Function, call)

    return decorate


def spelt_out(function: str, given: Mapping[str, Any], short: Mapping[str, str]) -> dict[str, Any]:
    """Arguments under their full names, from the abbreviations that R scripts use."""
    for name in given.keys() - short.keys():
        raise InputError(f"{function} has no argument {name!r}.")
    return {short[name]: value for name, value in given.items()}


def not_mirrored(package: str, instead: Mapping[str, str]) -> Callable[[str], Any]:
    """A module's __getattr__. The keys of `instead` each list some of R's names."""
    advice = {name: text for names, text in instead.items() for name in names.split()}

    def lookup(name: str) -> Any:
        if name not in advice:
            raise AttributeError(f"module 'nptest_r.{package}' has no attribute {name!r}")

        # Raised by the call, since `from ... import` would hide an AttributeError's message.
        def refuse(*_: Any, **__: Any) -> NoReturn:
            raise InputError(f"{package}'s {name} is not mirrored. {advice[name]}")

        return refuse

    return lookup
