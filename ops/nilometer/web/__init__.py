"""What readers get: a static site in the store, and a read-only API beside it. Only `router` loads FastAPI."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from nilometer.web.site import refresh_site
from nilometer_storage import Store

if TYPE_CHECKING:
    from fastapi import APIRouter

__all__ = ["refresh_site", "router"]


def router(store: Store | Callable[[], Store]) -> "APIRouter":
    """The API, and every published file. It answers any path, so include it in an app last."""
    from fastapi import APIRouter

    from nilometer.web import api, serving

    current = store if callable(store) else lambda: store
    routes = APIRouter()
    routes.include_router(api.routes(current))
    routes.include_router(serving.routes(current))
    return routes
