"""Declaring numba kernels, compiling them once, and spreading them over threads.

A kernel is a hot loop that numba compiles to machine code. Each has one signature, made from its
annotations, so no call compiles it anew. Kernels are serial and release the GIL. They run on our
own threads, because numba's thread pool can hang in a forked worker.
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
    # These are all of fastmath's flags but those that assume that no value is NaN or infinite.
    "fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"},
    "no_cfunc_wrapper": True,
}
_SCALAR_TYPES = {int: numba.int64, float: numba.float32}

# For fewer items than this, waking another thread does not pay.
_MIN_ITEMS_PER_THREAD = 4096

# For each method, the kernels that only it needs, by the start of their dotted names. Spherical
# Demons is not listed, because its kernels also find the starting rotation for the other methods.
_ONLY_FOR = {
    "dartel": ("registration.dartel", "geometry.tangent._differentiate"),
    "spectral": (
        "registration.spectral",
        "geometry.untangle",
        "geometry.closest.descend_to_closest_faces",
    ),
    "sphere": ("geometry.mapping",),
    "volume": ("registration.volume",),
}

_kernels: list["Kernel"] = []  # every kernel of the modules that have been imported so far
_n_threads: ContextVar[int] = ContextVar("threads", default=1)


class Kernel:
    """A decorator that makes a function a kernel, which is compiled when it is first called.

    Annotate each parameter with ``int`` (int64), ``float`` (float32) or one of the array types in
    `arrays`. A kernel whose first two parameters are ``start`` and ``stop`` can be spread over
    threads with `over`. Kernels do not check bounds, so their callers must check shapes.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        """Wrap the function, and list it for `load_kernels`."""
        self._function = function
        _kernels.append(self)

    @property
    def name(self) -> str:
        """The kernel's dotted name within the package, such as ``geometry.mesh._sort_corners``."""
        module = self._function.__module__.removeprefix("nipype_sd.")
        return f"{module}.{self._function.__name__}"

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        """The compiled function, loaded from numba's disk cache where there is one."""
        signature = _signature_of(self._function)
        precompiled = _from_read_only_cache(self._function, signature)
        if precompiled is not None:
            return precompiled

        with event.install_listener("numba:compile", _CompileListener()):
            try:
                return numba.njit(signature, cache=True, **_OPTIONS)(self._function)
            except (RuntimeError, OSError):  # There is nowhere to keep a cache.
                return numba.njit(signature, **_OPTIONS)(self._function)

    def __call__(self, *args: Any) -> Any:
        """Run the kernel on the calling thread."""
        return self.compiled(*args)

    def over(self, count: int, *args: Any) -> None:
        """Split ``range(count)`` between threads, and call ``kernel(start, stop, *args)`` in each.

        `use_threads` sets the greatest number of threads.
        """
        compiled = self.compiled
        n_threads = thread_count()
        n_chunks = max(1, min(n_threads, count // _MIN_ITEMS_PER_THREAD))
        bounds = [count * i // n_chunks for i in range(n_chunks + 1)]

        # The calling thread takes the first chunk, and a pool takes any others.
        futures = []
        for i in range(1, n_chunks):
            pool = _thread_pool(os.getpid(), n_threads - 1)
            futures.append(pool.submit(compiled, bounds[i], bounds[i + 1], *args))
        compiled(0, bounds[1], *args)
        for future in futures:
            future.result()


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Decorate a helper that only kernels call, so that it is compiled into each of them.

    Keep it in their file, because numba's cache notices a change to a kernel's own file only.
    Unlike a kernel's, its annotations are only for the reader: it takes whatever types it is given.
    """
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def load_kernels(methods: Collection[str] = tuple(_ONLY_FOR)) -> None:
    """Compile or load the kernels imported so far, so that workers started later need not.

    A kernel that only a method outside `methods` needs is left until it is called.
    """
    unneeded_prefixes: list[str] = []
    for method, prefixes in _ONLY_FOR.items():
        if method not in methods:
            unneeded_prefixes.extend(prefixes)

    for kernel in _kernels:
        if not kernel.name.startswith(tuple(unneeded_prefixes)):
            _ = kernel.compiled  # Reading the property compiles or loads the kernel.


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


@contextmanager
def use_threads(count: int) -> Iterator[None]:
    """Let the array functions use several threads within a ``with`` block.

    Outside such a block they use one. Results do not depend on the number of threads.

    Parameters
    ----------
    count : int
        The greatest number of threads to use, including the calling one.

    Yields
    ------
    None
        The earlier number applies again when the block ends.

    Raises
    ------
    ValueError
        If `count` is less than 1.

    Examples
    --------
    >>> from nipype_sd.geometry import vertex_areas
    >>> from nipype_sd.io import read_surface
    >>> vertices, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.white")
    >>> with use_threads(2):
    ...     areas = vertex_areas(vertices, faces)
    """
    if count < 1:
        raise ValueError(f"The number of threads must be at least 1, not {count}.")

    token = _n_threads.set(count)
    try:
        yield
    finally:
        _n_threads.reset(token)


def thread_count() -> int:
    """Return the number of threads that the enclosing `use_threads` allows, or else 1."""
    return _n_threads.get()


@functools.cache
def _thread_pool(process_id: int, n_workers: int) -> ThreadPoolExecutor:
    """Return a lasting pool. `process_id` only keys the cache, as no thread survives a fork."""
    return ThreadPoolExecutor(n_workers, thread_name_prefix="nipype_sd")


def one_blas_thread() -> AbstractContextManager[Any]:
    """Return a context manager that limits BLAS to one thread.

    Our matrices are small, so further threads would only spin.
    """
    if os.environ.get("OPENBLAS_NUM_THREADS") == os.environ.get("MKL_NUM_THREADS") == "1":
        return nullcontext()

    controller = _blas_controller("scipy.linalg" in sys.modules)
    return controller.limit(limits=1, user_api="blas")


@functools.cache
def _blas_controller(is_scipy_loaded: bool) -> Any:
    """Return a controller of the BLAS libraries that are loaded.

    It is cached, because making one looks through every loaded library, which is slow. The argument
    only keys the cache: SciPy brings its own BLAS, which an earlier controller would not know.
    """
    from threadpoolctl import ThreadpoolController  # imported late, for a quick start

    return ThreadpoolController()
