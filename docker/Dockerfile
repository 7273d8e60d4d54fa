# Build from the repository's root: docker build -f docker/Dockerfile -t nonlocal-dolfinx .
ARG BASE=debian:bookworm-slim
FROM ${BASE}

# The environment of `make`. Debian's Python serves only to install it.
COPY environment.yml /opt/source/
COPY scripts/environment.py scripts/conda_install.py /opt/source/scripts/
COPY nonlocal_dolfinx/support/startup/_network.py /opt/source/nonlocal_dolfinx/support/startup/
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3-venv \
    && XDG_CACHE_HOME=/tmp/cache python3 /opt/source/scripts/environment.py --prefix /opt/env --no-package \
    && rm -rf /tmp/cache /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /opt/source/
COPY nonlocal_dolfinx /opt/source/nonlocal_dolfinx
COPY demos /opt/source/demos
COPY docker/install.sh docker/warm_cache.py /opt/source/
COPY docker/entrypoint.sh /usr/local/bin/entrypoint

# numba's cache is valid for one processor model only, unless the model is named. This one is any
# x86-64 with AVX2; elsewhere the entry point drops these two lines and the code is compiled anew.
ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
ENV PATH=/opt/env/bin:/usr/local/bin:/usr/bin:/bin
ENV NUMBA_CACHE_DIR=/var/cache/nonlocal-dolfinx HOME=/tmp MPLBACKEND=agg UCX_TLS=self,sm,tcp

RUN sh /opt/source/install.sh

USER 1000:1000
WORKDIR /work
ENTRYPOINT ["entrypoint"]
CMD ["demo", "obstacle"]
