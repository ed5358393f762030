"""The daemon: Prefect's server and runner as child processes, and the watchers beside them.

Prefect reads its settings when it is imported, so `environment.configure` comes before `flows` is imported.
"""
