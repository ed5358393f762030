"""`nilometer bulletin`."""

from nilometer.cli._console import say
from nilometer.cli._service import DEFAULT_CONFIG, AsOfOption, ConfigOption


def bulletin(config: ConfigOption = DEFAULT_CONFIG, as_of: AsOfOption = None) -> None:
    """Write the month's bulletin from what is published."""
    from nilometer.bulletin import publish_bulletin
    from nilometer.config import load

    say(publish_bulletin(load(config), as_of), label="Bulletin")
