# From the top of the checkout: docker build -f deploy/Dockerfile -t dpstats:0.3.0 .
# One image serves as driver, Dask scheduler and worker, so that their versions always match.
FROM python:3.12-slim AS build
ARG EXTRAS=notify,postgres,s3
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY dpstats dpstats
COPY pipeline pipeline
COPY jobs jobs
RUN python -m venv /opt/dpstats && /opt/dpstats/bin/pip install --no-cache-dir ".[${EXTRAS}]"

FROM python:3.12-slim
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp dpstats \
    && install -d -o dpstats -g dpstats /audit \
    && install -d -m 1777 /scratch
COPY --from=build /opt/dpstats /opt/dpstats
# Caches go to /tmp, so the rest of the file system can be read-only.
ENV PATH=/opt/dpstats/bin:$PATH HOME=/tmp NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /audit
CMD ["dpstats", "--help"]
