# Nilometer with Prefect on PostgreSQL, a Dask cluster, and its store on S3-compatible storage.
# Set POSTGRES_PASSWORD, PREFECT_PASSWORD and S3_PASSWORD in deploy/.env: 16 or more letters and digits each.
name: nilometer

x-nilometer: &nilometer
  image: nilometer
  pull_policy: never
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  healthcheck: { disable: true }
  logging: { driver: local }

x-s3: &s3
  AWS_ENDPOINT_URL: http://s3:9000
  AWS_ACCESS_KEY_ID: nilometer
  AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?set it in deploy/.env}
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-prefect: &prefect
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: nilometer:${PREFECT_PASSWORD:?set it in deploy/.env}

services:
  nilometer:
    <<: *nilometer
    environment:
      <<: [*s3, *prefect]
    volumes:
      - ./nilometer.toml:/etc/nilometer/nilometer.toml:ro
      - nilometer:/var/lib/nilometer
    ports: ["127.0.0.1:8642:8642"]
    healthcheck: { disable: false }
    stop_grace_period: 1m
    depends_on:
      prefect: { condition: service_healthy }
      bucket: { condition: service_completed_successfully }
      worker: { condition: service_started }

  prefect:
    <<: *nilometer
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200", --no-prompt]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: nilometer:${PREFECT_PASSWORD:?set it in deploy/.env}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?set it in deploy/.env}@postgres/prefect
      PREFECT_SERVER_REGISTER_BLOCKS_ON_START: "false"
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /var/lib/nilometer/ui
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
    ports: ["127.0.0.1:4200:4200"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      start_period: 5m
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in deploy/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 10s

  scheduler:
    <<: *nilometer
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard]

  worker:
    <<: *nilometer
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GB, --no-dashboard]
    environment: *prefect
    deploy: { replicas: 2 }
    depends_on:
      scheduler: { condition: service_started }

  # Any server that honours If-Match and If-None-Match will do.
  s3:
    image: ${S3_IMAGE:-minio/minio:RELEASE.2025-09-07T16-13-09Z}
    restart: unless-stopped
    command: [server, /data]
    environment:
      MINIO_ROOT_USER: nilometer
      MINIO_ROOT_PASSWORD: ${S3_PASSWORD:?set it in deploy/.env}
      MINIO_UPDATE: "off"
    volumes: ["s3:/data"]

  bucket:
    <<: *nilometer
    restart: on-failure
    command: [python, -c, "import s3fs; s3fs.S3FileSystem().makedirs('nilometer', exist_ok=True)"]
    environment: *s3
    depends_on:
      s3: { condition: service_started }

volumes:
  nilometer:
  postgres:
  s3:
