"""The progress bar that long steps show on a terminal."""

import threading

from tqdm import tqdm


class ProgressBar(tqdm):
    """A tqdm bar that leaves the choice of multiprocessing's start method open.

    tqdm's own lock is one between processes. Making it fixes the start method at Python's
    default, which we could then not tell from a choice by the caller.
    """

    monitor_interval = 0  # no monitoring thread, as workers are forked while a bar is shown


ProgressBar.set_lock(threading.RLock())
