"""Starting quickly: public names that are imported when first asked for, and a paused collector."""

import gc
import importlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any


def on_demand(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """The package's ``__getattr__`` and ``__dir__``, given the module that holds each name."""

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{homes[name]}"), name)

    return find, lambda: sorted({*vars(importlib.import_module(package)), *homes})


@contextmanager
def starting_up(*, command: bool = False) -> Iterator[None]:
    """For imports and kernel loading, whose objects live for ever: collecting them is a waste.

    Outside one of our commands the collector is not ours to change, so it is left alone.
    """
    if not (gc.isenabled() and (command or gc.get_freeze_count())):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
