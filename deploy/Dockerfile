# From the root of the checkout: docker build -f deploy/Dockerfile -t nilometer .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY ops ops
COPY plugins plugins
COPY storage storage
RUN python -m venv /opt/nilometer \
    && /opt/nilometer/bin/pip install --no-cache-dir -c constraints.txt ".[dask,geotiff,grib,opendap,postgres,s3]"

FROM python:3.12-slim
# rasterio's wheel needs Expat, which the slim image lacks.
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/nilometer /opt/nilometer
RUN useradd --uid 10001 --user-group --create-home --home-dir /var/lib/nilometer nilometer
ENV PATH=/opt/nilometer/bin:$PATH \
    PREFECT_HOME=/var/lib/nilometer/prefect \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false
USER 10001:10001
WORKDIR /var/lib/nilometer
VOLUME /var/lib/nilometer
# Mount the configuration's folder at /etc/nilometer, and run with --init. In [service], set
# host = "0.0.0.0", and a store under /var/lib/nilometer or on S3.
EXPOSE 8642
HEALTHCHECK --interval=30s --timeout=20s --start-period=5m \
    CMD ["python", "-c", "import urllib.request as web; web.urlopen('http://127.0.0.1:8642/readyz', timeout=15)"]
CMD ["nilometer", "serve", "--config", "/etc/nilometer"]
