"""The ``nipype-sd`` and ``sdtool`` commands. Their Python names are not public."""

import os

# Set before NumPy loads. Our matrices are small, so BLAS threads would only spin, and would use
# cores that --nprocs and --threads did not grant.
for _name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
    os.environ[_name] = "1"
