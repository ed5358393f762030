# Prefect's logging within the daemon: JSON for the supervisor, and each run's own log for Prefect's UI.
version: 1
disable_existing_loggers: false
formatters:
  json:
    (): nilometer.daemon.logs.JsonFormatter
handlers:
  console: { class: logging.StreamHandler, formatter: json }
  api: { class: prefect.logging.handlers.APILogHandler }
loggers:
  nilometer: { level: INFO }
  prefect: { level: "${PREFECT_LOGGING_LEVEL}" }
  prefect.flow_runs: { handlers: [api] }
  prefect.task_runs: { handlers: [api] }
  prefect.server: { level: "${PREFECT_SERVER_LOGGING_LEVEL}" }
  prefect._internal: { level: "${PREFECT_INTERNAL_LOGGING_LEVEL}" }
root: { level: WARNING, handlers: [console] }
