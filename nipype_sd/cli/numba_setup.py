"""Starting numba quickly, for the commands that take only a moment."""

import sys

_SCIPY_BLAS_MODULE = "scipy.linalg.cython_blas"


def start_numba_without_scipy() -> None:
    """Load a first kernel while SciPy's BLAS is hidden from numba.

    At its first kernel, numba imports SciPy to look for a BLAS. Our kernels call none, and that
    import would take a quarter of a short command's time.
    """
    if _SCIPY_BLAS_MODULE in sys.modules:
        return

    # With None in its place, importing the module fails at once.
    sys.modules[_SCIPY_BLAS_MODULE] = None  # type: ignore[assignment]
    try:
        from ..geometry.icosphere import icosphere  # imported here, to keep --help quick

        icosphere(0)  # Making the smallest grid loads a kernel.
    finally:
        del sys.modules[_SCIPY_BLAS_MODULE]
