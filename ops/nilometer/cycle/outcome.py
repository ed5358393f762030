"""How a product's part of a cycle ended. The last one is kept in the store, for `status` and the bulletin."""

from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime

from nilometer_storage import Store


@dataclass
class Outcome:
    product: str
    published: list[str] = field(default_factory=list)
    """The inits that were added."""
    newest: str | None = None
    """The newest init in the store."""
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    busy: bool = False
    """Whether another cycle held the product, so that this one left it alone."""
    started: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    seconds: float = 0.0

    @property
    def summary(self) -> str:
        """What was done, in a few words."""
        if self.busy:
            return "another cycle is working on it"
        if len(self.published) > 1:
            return f"published {len(self.published)} issues, {self.published[0]} to {self.published[-1]}"
        if self.published:
            return f"published the issue of {self.published[0]}"
        if self.error:
            return "failed"
        return f"nothing due; the newest issue is of {self.newest}" if self.newest else "nothing due yet"

    def save(self, store: Store) -> None:
        store.files.write_json(_key(self.product), asdict(self))


def last_outcome(store: Store, product: str) -> Outcome | None:
    """That of the last cycle that worked on the product."""
    saved = store.files.read_json(_key(product))
    return Outcome(**{f.name: saved[f.name] for f in fields(Outcome) if f.name in saved}) if saved else None


def _key(product: str) -> str:
    return f"state/products/{product}.json"
