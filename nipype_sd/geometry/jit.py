"""How numba kernels are declared, compiled once, and spread over threads.

Kernels are serial and release the GIL, and run on our own threads: numba's thread pool can hang
in a forked worker. Each has one signature, made from its annotations, so no call compiles anew.
"""

import functools
import logging
import os
import sys
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, get_args

import numba
import numpy as np
from numba.core import caching, event

logger = logging.getLogger(__name__)

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Everything but the licence to assume that no value is NaN or infinite.
    "fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"},
    "no_cfunc_wrapper": True,
}
_SCALARS = {int: numba.int64, float: numba.float32}
_SMALLEST_SHARE = 4096  # items for which waking a thread pays
# Kernels that only one method needs. Those of demons also find every start.
_ONLY_FOR = {
    "dartel": ("registration.dartel", "geometry.tangent._differentiate"),
    "spectral": ("registration.spectral", "geometry.untangle", "geometry.closest.descend"),
    "sphere": ("geometry.mapping",),
    "volume": ("registration.volume",),
}

_kernels: list["Kernel"] = []
_threads: ContextVar[int] = ContextVar("threads", default=1)


def _numba_type(name: str, annotation: Any) -> Any:
    if name in ("start", "stop"):  # unsigned, like the index arrays and for the same reason
        return numba.uint32
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    _, layout = get_args(annotation)
    element = numba.from_dtype(np.dtype(layout.dtype))
    return numba.types.Array(element, layout.rank, "C")


@functools.cache
def _announce_compiling() -> None:
    logger.info("Compiling the numerical kernels. This happens once, after installation.")


class _CompileListener(event.Listener):
    def on_start(self, _: Any) -> None:
        _announce_compiling()

    def on_end(self, _: Any) -> None:
        pass


def _from_read_only_cache(function: Callable[..., Any], signature: Any) -> Any:
    """Code that was compiled into an image, if it suits this processor.

    numba passes over a cache folder that it cannot write to, even where it need only read.
    """
    if os.access(f"{function.__code__.co_filename.rpartition(os.sep)[0]}/__pycache__", os.W_OK):
        return None
    try:  # these parts of numba are not public
        locator = type("Locator", (caching.InTreeCacheLocator,), {"ensure_cache_path": lambda _: 0})
        finder = type("Finder", (caching.CompileResultCacheImpl,), {"_locator_classes": [locator]})
        cache = type("Cache", (caching.FunctionCache,), {"_impl_class": finder})(function)
        dispatcher = numba.njit(**_OPTIONS)(function)
        compiled = cache.load_overload(signature, dispatcher.targetctx)
        if compiled is None:
            return None
        dispatcher.targetctx.insert_user_function(
            compiled.entry_point, compiled.fndesc, [compiled.library]
        )
        dispatcher.add_overload(compiled)
    except (AttributeError, TypeError, RuntimeError, OSError):
        return None
    dispatcher.disable_compile()
    return dispatcher


class Kernel:
    """A compiled loop. Use as a decorator."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        _kernels.append(self)

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        """The machine code, from numba's disk cache where there is one."""
        annotations = self._function.__annotations__
        signature = tuple(_numba_type(*item) for item in annotations.items() if item[0] != "return")
        if shipped := _from_read_only_cache(self._function, signature):
            return shipped
        with event.install_listener("numba:compile", _CompileListener()):
            try:
                return numba.njit(signature, cache=True, **_OPTIONS)(self._function)
            except (RuntimeError, OSError):  # nowhere to keep a cache
                return numba.njit(signature, **_OPTIONS)(self._function)

    def __call__(self, *args: Any) -> Any:
        return self.compiled(*args)

    def over(self, count: int, *args: Any) -> None:
        """Call ``kernel(start, stop, *args)`` on shares of ``range(count)``, one a thread."""
        run = self.compiled
        shares = max(1, min(_threads.get(), count // _SMALLEST_SHARE))
        edges = [count * i // shares for i in range(shares + 1)]
        others = [
            _pool(os.getpid(), _threads.get() - 1).submit(run, edges[i], edges[i + 1], *args)
            for i in range(1, shares)
        ]
        run(0, edges[1], *args)
        for other in others:
            other.result()


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Declare a helper of kernels.

    Keep it in their file: numba's cache notices a change to a kernel's own file only.
    """
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


@functools.cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """Keyed by process, as threads do not survive a fork."""
    return ThreadPoolExecutor(workers, thread_name_prefix="nipype_sd")


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Let the array functions use ``count`` threads within the block. Results do not change."""
    if count < 1:
        raise ValueError(f"The number of threads must be at least 1, not {count}.")
    token = _threads.set(count)
    try:
        yield
    finally:
        _threads.reset(token)


def thread_count() -> int:
    """How many threads :func:`use_threads` allows here."""
    return _threads.get()


def one_blas_thread() -> AbstractContextManager[Any]:
    """For a block of our work. Its matrices are small, so further threads would only spin."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == os.environ.get("MKL_NUM_THREADS") == "1":
        return nullcontext()
    return _blas("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas")


@functools.cache
def _blas(with_scipys: bool) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()  # it looks through every loaded library, which is slow


def load_kernels(methods: Collection[str] = tuple(_ONLY_FOR)) -> None:
    """Compile or load the imported kernels, so that workers started later need not.

    Those that only some other method needs are left until they are called.
    """
    unused = tuple(name for key, names in _ONLY_FOR.items() if key not in methods for name in names)
    for kernel in _kernels:
        name = f"{kernel._function.__module__}.{kernel._function.__name__}"
        if not name.removeprefix("nipype_sd.").startswith(unused):
            _ = kernel.compiled
