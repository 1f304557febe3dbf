"""The ``nipype-sd`` and ``sdtool`` commands. Their Python names are not public.

``--help`` must be quick, so nothing slow, not even NumPy, is imported until a command runs.
"""

import os
import sys

# Our matrices are small, so BLAS threads would only spin, and would use cores that --nprocs and
# --threads did not grant. BLAS reads these variables when NumPy loads. Once it has, setting them
# would only mislead `one_blas_thread`, which then has to set the limit itself.
if "numpy" not in sys.modules:
    for _variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[_variable] = "1"
