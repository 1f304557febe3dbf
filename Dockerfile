# The BIDS App. BASE is any Debian or Ubuntu image whose python3 is 3.11 or later.
ARG BASE=debian:bookworm-slim
FROM ${BASE}

RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3-venv \
    && rm -rf /var/lib/apt/lists/*

COPY setup.cfg pyproject.toml README.md LICENSE /src/
COPY nipype_sd /src/nipype_sd
# Older numba ties compiled code to its source's time stamp, which images round to a second.
RUN python3 -m venv /opt/nipype_sd \
    && /opt/nipype_sd/bin/pip install --no-cache-dir /src \
    && rm -rf /src \
    && touch -d @1 $(find /opt/nipype_sd/lib/*/site-packages/nipype_sd -name '*.py') \
    && /opt/nipype_sd/bin/python -m compileall -q /opt/nipype_sd/lib/*/site-packages/nipype_sd \
    && /opt/nipype_sd/bin/python -m nipype_sd.cli.packaging kernels

# Apptainer shows the host's home folder, whose Python packages must not replace ours.
ENV PATH=/opt/nipype_sd/bin:$PATH PYTHONNOUSERSITE=1
ENTRYPOINT ["/opt/nipype_sd/bin/nipype-sd"]
