"""Cron schedules, and the periods in which they fire."""

from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from cronsim import CronSim, CronSimError


@dataclass(frozen=True)
class Schedule:
    """A cron expression in a time zone, whose clocks also say when a day begins."""

    cron: str
    timezone: str = "UTC"

    def day_of(self, moment: datetime) -> np.datetime64:
        """The local date. A `moment` without a time zone is local already."""
        return np.datetime64(self._local(moment).date(), "D")

    def utc(self, moment: datetime) -> np.datetime64:
        """`moment` as the data are stamped."""
        return np.datetime64(self._local(moment).astimezone(UTC).replace(tzinfo=None), "s")

    def first_from(self, day: np.datetime64) -> datetime:
        """The first firing on or after a day."""
        midnight = datetime.combine(day.astype("M8[D]").item(), time(), ZoneInfo(self.timezone))
        return self.after(midnight - timedelta(seconds=1))

    def after(self, moment: datetime) -> datetime:
        """The next firing."""
        return next(CronSim(self.cron, self._local(moment)))

    def before(self, moment: datetime) -> datetime:
        """The last firing up to `moment`."""
        return next(CronSim(self.cron, self._local(moment) + timedelta(seconds=1), reverse=True))

    def earlier(self, moment: datetime, by: timedelta) -> datetime:
        """In elapsed time, whatever the clocks did meanwhile."""
        return self._local(moment).astimezone(UTC) - by

    def at_most_now(self, moment: datetime) -> datetime:
        """`moment`, or the present if that is earlier."""
        return min(self._local(moment), datetime.now(UTC))

    def _local(self, moment: datetime) -> datetime:
        zone = ZoneInfo(self.timezone)
        return moment.astimezone(zone) if moment.tzinfo else moment.replace(tzinfo=zone)


def checked_cron(cron: str) -> str:
    """`cron`, if it has five fields and ever fires."""
    try:
        if len(cron.split()) != 5:
            raise CronSimError("Wrong number of fields")
        next(CronSim(cron, datetime.now(UTC)))
    except (CronSimError, StopIteration) as error:
        raise ValueError(
            f"not a cron schedule ({str(error).lower() or 'it never fires'}). Give minute, hour, day, month and "
            'weekday, such as "0 6 15 * *" for 06:00 on the 15th'
        ) from None
    return " ".join(cron.split())


def checked_timezone(name: str) -> str:
    """`name`, if it is in the time zone database."""
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('not a time zone. Give a name such as "UTC" or "Africa/Nairobi"') from None
    return name
