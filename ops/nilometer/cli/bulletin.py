"""`nilometer bulletin`."""

from nilometer.cli._console import say
from nilometer.cli._service import DEFAULT_CONFIG, AsOfOption, ConfigOption


def bulletin(config: ConfigOption = DEFAULT_CONFIG, as_of: AsOfOption = None) -> None:
    """Write the month's bulletin from what is published, and list it on the site."""
    from nilometer.bulletin import publish_bulletin
    from nilometer.config import load
    from nilometer.web import refresh_site

    loaded = load(config)
    say(publish_bulletin(loaded, as_of), label="Bulletin")
    refresh_site(loaded)
