# Build from the repository's root: docker build -f docker/Dockerfile -t nonlocal-dolfinx .
ARG BASE=ghcr.io/fenics/dolfinx/dolfinx:v0.11.0
FROM ${BASE}

COPY pyproject.toml README.md LICENSE /opt/source/
COPY nonlocal_dolfinx /opt/source/nonlocal_dolfinx
COPY demos /opt/source/demos
COPY docker/install.sh docker/warm_cache.py /opt/source/
COPY docker/entrypoint.sh /usr/local/bin/entrypoint

# numba's cache is valid for one processor model only, unless the model is named. This one is any
# x86-64 with AVX2; elsewhere the entry point drops these two lines and the code is compiled anew.
ENV NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
ENV NUMBA_CACHE_DIR=/var/cache/nonlocal-dolfinx HOME=/tmp MPLBACKEND=agg UCX_TLS=self,sm,tcp

RUN sh /opt/source/install.sh

USER 1000:1000
WORKDIR /work
ENTRYPOINT ["entrypoint"]
CMD ["demo", "obstacle"]
