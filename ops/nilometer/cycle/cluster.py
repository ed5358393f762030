"""Running tiles on a Dask cluster: as Prefect tasks within a flow run, and else as Dask's own."""

import collections
import contextlib
import pickle
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import nilometer
from nilometer.config import Config
from nilometer.cycle.outcome import ClusterError
from nilometer.sources.source import absolute

CONNECT_SECONDS = 30
_LOADING = threading.Lock()


class Cluster:
    """It connects when the first tile comes, so a cycle with nothing due needs no cluster."""

    def __init__(self, config: Config, flow_context: bytes | None) -> None:
        self._address, self._flow_context = config.service.dask, flow_context
        self._files = [Path(absolute(file, config.path.parent)) for file in config.service.plugins]
        self._stack = contextlib.ExitStack()
        self._client: Any = None

    def close(self) -> None:
        self._stack.close()

    def map(self, function: Callable[[Any], Any], tiles: Iterable[Any]) -> Iterator[Any]:
        """A `Mapper`. Only as many tiles are loaded as keep the workers busy."""
        client, pending = self._connected(), collections.deque[Any]()
        plugins = {
            f"nilometer_plugin_file_{file.stem}": file.read_bytes() for file in self._files if file.is_file()
        }
        try:
            for tile in tiles:
                parcel = Parcel(nilometer.__version__, plugins, pickle.dumps((function, tile)))
                pending.append(client.submit(self._task, parcel, pure=False))
                if len(pending) > sum(client.nthreads().values()):
                    yield self._result(pending.popleft())
            while pending:
                yield self._result(pending.popleft())
        finally:
            client.cancel(list(pending))

    def _connected(self) -> Any:
        if self._client is None:
            try:
                import distributed

                kind: Any = distributed.Client
                self._task: Any = run_tile
                if self._flow_context:
                    from prefect import task
                    from prefect.cache_policies import NO_CACHE
                    from prefect.context import hydrated_context
                    from prefect_dask.client import PrefectDaskClient

                    self._stack.enter_context(hydrated_context(pickle.loads(self._flow_context)))
                    kind = PrefectDaskClient
                    self._task = task(name="tile", cache_policy=NO_CACHE, persist_result=False)(run_tile)
                self._client = kind(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
            except ImportError as error:
                raise ClusterError(
                    f"`dask` is set, but {error.name} is missing. Run: pip install prefect-dask"
                ) from None
            except OSError as error:
                raise ClusterError(
                    f"The Dask scheduler at {self._address} does not answer ({error}). Start it, or remove "
                    "`dask` from [service]."
                ) from None
            self._stack.callback(self._client.close)
        return self._client

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return pickle.loads(future.result())
        except KilledWorker:
            raise ClusterError(
                f"A tile killed every worker of {self._address} that tried it, most likely for lack of memory. "
                "Give the workers more, or fewer threads."
            ) from None


class Parcel:
    """A pickled tile, with the plugin files that it may need. Prefect does not look into a plain object."""

    def __init__(self, version: str, plugins: dict[str, bytes], work: bytes) -> None:
        self.version, self.plugins, self.work = version, plugins, work


def run_tile(parcel: Parcel) -> bytes:
    """Runs on a worker."""
    if parcel.version != nilometer.__version__:
        raise ClusterError(
            f"A Dask worker has Nilometer {nilometer.__version__}, and the service {parcel.version}. "
            "Install the same on both."
        )
    with _LOADING:
        for name, source in parcel.plugins.items():
            if getattr(sys.modules.get(name), "__source__", None) != source:
                module = sys.modules[name] = ModuleType(name)
                with contextlib.suppress(Exception):  # the service reports a plugin that does not load
                    exec(compile(source, f"{name}.py", "exec"), module.__dict__)
                    module.__dict__["__source__"] = source
        function, tile = pickle.loads(parcel.work)
    return pickle.dumps(function(tile))
