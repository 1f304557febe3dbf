"""Pools of worker processes that never outlive their parent, however they are started."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any

from ..errors import ResourceError

_NIPYPE_LOGGERS = ("nipype", "nipype.workflow", "nipype.interface", "nipype.utils")
_SILENT = logging.CRITICAL + 1
_LOG_LEVEL_BY_VERBOSITY = (_SILENT, logging.INFO, logging.DEBUG)

_PARENT_CHECK_SECONDS = 0.2
_LONGEST_SHUTDOWN_SECONDS = 5

_FEWEST_TASKS_FOR_POOL = 8
# Tasks go to workers in chunks: about this many chunks for each worker, up to a largest size.
_CHUNKS_PER_WORKER = 16
_LARGEST_CHUNK = 21

# In a worker, this holds the contexts that stay open until the process ends.
_open_until_exit = ExitStack()


class WorkerDied(BaseException):
    """A worker process was killed.

    This is not an Exception, which Nipype would take for the failure of one node.
    """


@contextmanager
def nipype_log(verbose: int) -> Iterator[None]:
    """Set how much Nipype logs within the block: 0 is nothing, 1 each step, and 2 every detail."""
    highest_verbosity = len(_LOG_LEVEL_BY_VERBOSITY) - 1
    level = _LOG_LEVEL_BY_VERBOSITY[min(verbose, highest_verbosity)]

    loggers = [logging.getLogger(name) for name in _NIPYPE_LOGGERS]
    previous_levels = {logger: logger.level for logger in loggers}
    for logger in loggers:
        logger.setLevel(level)
    try:
        yield
    finally:
        for logger, previous_level in previous_levels.items():
            logger.setLevel(previous_level)


def choose_start_method(requested: str | None = None) -> str:
    """Return the name of the `multiprocessing` start method for workers.

    That is the requested one, or else the one that the program has set. Failing both it is the
    platform's default, except that Linux always forks, because forked workers start at once.
    """
    if requested:
        return requested

    set_by_program = multiprocessing.get_start_method(allow_none=True)
    if set_by_program:
        return set_by_program

    if sys.platform == "linux":
        return "fork"
    return multiprocessing.get_all_start_methods()[0]


@contextmanager
def worker_pool(
    n_workers: int, start_method: str, verbose: int | None = None
) -> Iterator[ProcessPoolExecutor]:
    """Yield a pool whose workers end with the block, or when this process dies.

    If ``verbose`` is given, the workers log as `nipype_log` sets for it, and leave it to this
    process to show their warnings. A worker that is killed raises ResourceError here.
    """
    unrelated_children = set(multiprocessing.active_children())
    ignore_interrupts = signal.getsignal(signal.SIGINT) == signal.SIG_IGN
    pool = ProcessPoolExecutor(
        max_workers=n_workers,
        mp_context=multiprocessing.get_context(start_method),
        initializer=_initialise_worker,
        initargs=(str(Path.cwd()), verbose, ignore_interrupts),
    )
    try:
        yield pool
    except (WorkerDied, BrokenProcessPool) as error:
        raise ResourceError(
            "A worker was killed, most likely for lack of memory. Lower --nprocs and run again; "
            "finished steps are kept."
        ) from error
    finally:
        workers = set(multiprocessing.active_children()) - unrelated_children
        for worker in workers:
            worker.kill()
            worker.join()
        _shut_down(pool)


def _shut_down(pool: ProcessPoolExecutor) -> None:
    """Shut down a pool whose workers have ended, and wait a limited time for it.

    If Python exits while the pool is still closing its pipes, it may print a traceback. But a
    worker that was killed in the middle of a message can keep the pool waiting for ever.
    """
    thread = threading.Thread(target=pool.shutdown, daemon=True)
    thread.start()
    thread.join(_LONGEST_SHUTDOWN_SECONDS)


def _initialise_worker(working_dir: str, verbose: int | None, ignore_interrupts: bool) -> None:
    """Prepare a new worker process: its answer to Ctrl-C, its end, its folder and its logs."""
    # On Ctrl-C a worker ends at once, with no traceback. If the parent does not stop for it, as
    # when a shell runs it in the background, then neither must its workers.
    if ignore_interrupts:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    parent = multiprocessing.parent_process()
    watcher = threading.Thread(target=_exit_with_parent, args=(parent, os.getppid()), daemon=True)
    watcher.start()

    os.chdir(working_dir)

    if verbose is not None:
        # Importing Nipype sets its log's level, so that must be done before we set ours.
        import nipype  # noqa: F401

        _open_until_exit.enter_context(nipype_log(verbose))
        # The parent shows its workers' warnings.
        logging.getLogger("nipype_sd.messages").disabled = True


def _exit_with_parent(parent: BaseProcess, creator_pid: int) -> None:
    """Wait for the parent to die, and then end this worker.

    An orphan would hold the work folder's lock for ever. ``creator_pid`` is the process that
    started this one, which is the parent or its fork server.
    """
    # `is_alive` watches a pipe, and a forked sibling holds the parent's end of that too. So also
    # look at whether this process has been handed to another parent.
    while parent.is_alive() and os.getppid() == creator_pid:
        parent.join(_PARENT_CHECK_SECONDS)
    os._exit(1)


def map_in_workers(
    function: Callable[..., Any], tasks: Sequence[Any], processes: int
) -> Iterator[Any]:
    """Yield ``function(*task)`` for each task, in order, using worker processes if they pay.

    Each task is a tuple of arguments. ``processes`` is the number of workers.
    """
    if processes == 1 or len(tasks) < _FEWEST_TASKS_FOR_POOL:
        for task in tasks:
            yield function(*task)
        return

    from ..geometry.jit import load_kernels  # This imports numba, which is slow to load.

    # The kernels that every method uses are loaded once, here, and not in each worker.
    load_kernels(())

    chunk_size = min(1 + len(tasks) // (_CHUNKS_PER_WORKER * processes), _LARGEST_CHUNK)
    argument_columns = zip(*tasks, strict=True)
    with worker_pool(processes, choose_start_method()) as pool:
        yield from pool.map(function, *argument_columns, chunksize=chunk_size)
        pool.shutdown()
