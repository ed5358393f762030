"""The monthly bulletin: one content model, published as HTML, PDF and JSON."""

from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nilometer.config import Config


def publish_bulletin(config: "Config", as_of: datetime | None = None) -> str:
    """Publish the month's bulletin from the store, unless it would say the same as before. Returns its page."""
    from nilometer.bulletin.revisions import publish_bulletin as publish  # `config` imports this package

    return publish(config, as_of)
