FROM python:3.11-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src

# Dependencies come first, so that a change to the source reuses their layer.
COPY requirements/build.txt requirements/runtime.txt requirements/
RUN python -m venv /opt/build \
    && /opt/build/bin/pip install --require-hashes -r requirements/build.txt \
    && python -m venv /opt/sojourn \
    && /opt/sojourn/bin/pip install --require-hashes -r requirements/runtime.txt

COPY pyproject.toml README.md ./
COPY app app
RUN /opt/build/bin/hatchling build --target wheel \
    && /opt/sojourn/bin/pip install --no-deps dist/sojourn-*.whl \
    && /opt/sojourn/bin/python -m sojourn.operations.precompile


FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin sojourn \
    && install -d -o sojourn -g sojourn /data
COPY --from=build /opt/sojourn /opt/sojourn

# On another kind of processor the simulator is compiled again, and must be kept where the user can write.
ENV PATH=/opt/sojourn/bin:$PATH \
    NUMBA_CACHE_DIR=/data/compiled \
    PYTHONUNBUFFERED=1 \
    SOJOURN_HOST=0.0.0.0 \
    SOJOURN_PORT=8000 \
    SOJOURN_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000

HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, httpx; httpx.get(f\"http://127.0.0.1:{os.environ['SOJOURN_PORT']}/healthz\", trust_env=False).raise_for_status()"]

CMD ["sojourn", "serve"]
