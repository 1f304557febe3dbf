"""Compiling a kernel with numba, or loading it from numba's cache. `jit` says what a kernel is."""

import functools
import logging
import os
from collections.abc import Callable
from typing import Any, get_args

import numba
import numpy as np
from numba.core import caching, event

logger = logging.getLogger(__name__)

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # These are all of fastmath's flags but those that assume that no value is NaN or infinite.
    "fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"},
    "no_cfunc_wrapper": True,
}
_SCALAR_TYPES = {int: numba.int64, float: numba.float32}


def compile_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function compiled, from numba's disk cache where there is one."""
    signature = _signature_of(function)
    precompiled = _from_read_only_cache(function, signature)
    if precompiled is not None:
        return precompiled

    with event.install_listener("numba:compile", _CompileListener()):
        try:
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except (RuntimeError, OSError):  # There is nowhere to keep a cache.
            return numba.njit(signature, **_OPTIONS)(function)


def wrap_helper(function: Callable[..., Any]) -> None:
    """Replace a function, in its module, by one that numba compiles into each kernel calling it."""
    wrap = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    function.__globals__[function.__name__] = wrap(function)


def _signature_of(function: Callable[..., Any]) -> tuple[Any, ...]:
    """Return the numba types of a kernel's parameters, from its annotations."""
    annotations = function.__annotations__
    return tuple(_numba_type(name, annotations[name]) for name in annotations if name != "return")


def _numba_type(name: str, annotation: Any) -> Any:
    """Return the numba type of one parameter of a kernel."""
    if name in ("start", "stop"):
        # These are unsigned, because numba tests every signed index in case it counts from the end.
        return numba.uint32
    if annotation in _SCALAR_TYPES:
        return _SCALAR_TYPES[annotation]

    _, layout = get_args(annotation)
    element_type = numba.from_dtype(np.dtype(layout.dtype))
    return numba.types.Array(element_type, layout.rank, "C")


class _CompileListener(event.Listener):
    """Tells the user why there is a wait when numba has to compile."""

    def on_start(self, _: Any) -> None:
        """Announce that compiling has begun."""
        _announce_compiling()

    def on_end(self, _: Any) -> None:
        """Do nothing; numba requires this method."""


@functools.cache
def _announce_compiling() -> None:
    """Log that kernels are being compiled. Being cached, this logs only once in a process."""
    logger.info("Compiling the numerical kernels. This happens once, after installation.")


def _from_read_only_cache(
    function: Callable[..., Any], signature: tuple[Any, ...]
) -> Callable[..., Any] | None:
    """Return the kernel as it was compiled into a read-only installation, such as a container.

    numba passes over a cache folder that it cannot write to, even where it need only read.
    The result is None if the folder is writable, or holds no code that suits this processor.
    """
    source_folder, _, _ = function.__code__.co_filename.rpartition(os.sep)
    if os.access(f"{source_folder}/__pycache__", os.W_OK):
        return None

    try:
        cache = _open_read_only_cache(function)
        dispatcher = numba.njit(**_OPTIONS)(function)
        compiled = cache.load_overload(signature, dispatcher.targetctx)
        if compiled is None:
            return None
        dispatcher.targetctx.insert_user_function(
            compiled.entry_point, compiled.fndesc, [compiled.library]
        )
        dispatcher.add_overload(compiled)
    except (AttributeError, TypeError, RuntimeError, OSError):
        # These parts of numba are not public. If they change, the kernel is compiled as usual.
        return None

    dispatcher.disable_compile()
    return dispatcher


def _open_read_only_cache(function: Callable[..., Any]) -> Any:
    """Return numba's cache beside the function's source, without testing that it is writable.

    The classes are defined here, so that a change to numba's private base classes fails in this
    call, which has a fallback, and not on import.
    """

    class ReadOnlyLocator(caching.InTreeCacheLocator):
        """Finds the ``__pycache__`` folder beside the source."""

        def ensure_cache_path(self) -> None:
            """Do nothing, where numba would create the folder and try to write to it."""

    class ReadOnlyCacheImpl(caching.CompileResultCacheImpl):
        """Looks for compiled code in that folder alone."""

        _locator_classes = (ReadOnlyLocator,)

    class ReadOnlyCache(caching.FunctionCache):
        """Loads one function's compiled code from that folder."""

        _impl_class = ReadOnlyCacheImpl

    return ReadOnlyCache(function)
