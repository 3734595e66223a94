# Runs `morrow serve` on the site file /site/site.yaml. See docs/install.md.
FROM python:3.11-slim-bookworm AS build
# TORCH=gpu takes PyTorch's CUDA build, of about 3 GB.
ARG TORCH=cpu
WORKDIR /opt/morrow
COPY . .
RUN PIP_NO_CACHE_DIR=1 python scripts/install.py --torch "$TORCH" \
    && python -m compileall -q forecasting scheduling pipelines

FROM python:3.11-slim-bookworm
# LightGBM needs OpenMP. Debian keeps only the newest version of a package, so none is pinned.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --create-home morrow \
    && install -d -o morrow -g morrow /data
COPY --from=build /opt/morrow /opt/morrow
ENV PATH=/opt/morrow/.venv/bin:$PATH \
    MORROW_STATE=/data/state \
    HF_HOME=/data/models \
    MORROW_CACHE=/data/cache \
    PYTHONUNBUFFERED=1
USER 1000
WORKDIR /data
VOLUME /data
EXPOSE 8470
HEALTHCHECK --interval=30s --timeout=10s --start-period=2m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8470); c.request('GET', '/health'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["morrow"]
CMD ["serve", "/site/site.yaml", "--host", "0.0.0.0", "--port", "8470", "--out", "/data/plans", "--verbose"]
