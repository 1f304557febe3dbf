"""Declaring numba kernels, compiling them once, and spreading them over threads.

A kernel is a hot loop that numba compiles to machine code. Each has one signature, made from its
annotations, so no call compiles it anew. Kernels are serial and release the GIL. They run on our
own threads, because numba's thread pool can hang in a forked worker.
"""

import functools
import os
import sys
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any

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
    "fusion": ("labels.volume",),
    "volume scores": ("evaluation.volume_labels",),
}

_kernels: list["Kernel"] = []  # every kernel of the modules that have been imported so far
_unwrapped_helpers: list[Callable[..., Any]] = []  # those that numba does not yet know
_helpers_lock = threading.Lock()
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
        # Imported here, since numba is slow to import, and a rerun with nothing to do needs none.
        from .compilation import compile_kernel, wrap_helper

        with _helpers_lock:
            while _unwrapped_helpers:
                wrap_helper(_unwrapped_helpers.pop())
        return compile_kernel(self._function)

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
    _unwrapped_helpers.append(function)
    return function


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
