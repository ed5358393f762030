"""What the store remembers of each source, in `state/sources/NAME.json`."""

from typing import Any, TypedDict

import pydantic

from nilometer_storage import DamageError, Store

_FOLDER = "state/sources"
ArchivedFile = dict[str, Any]
"""`url`, `sha256`, `size`, `fetched`; `snapshot` if it is what was read, as netCDF; `of`: dimension and label."""


class Asked(TypedDict, total=False):
    """The last answer about a part."""

    url: str
    sha256: str
    """Of the answer; none if the part was absent."""
    conditions: dict[str, str]
    at: float
    """The Unix time, if the answer stands for a while."""
    days: float


class Piece(TypedDict):
    """A stretch of the record, and the file that holds it, perhaps among others."""

    key: str
    sha256: str
    """Of the piece alone."""
    period: list[str]
    file: ArchivedFile


class Strand(pydantic.BaseModel):
    """The record of one station or model, or the only one."""

    accumulated: bool = False
    asked: dict[str, Any] = {}
    """An `Asked` for each part."""
    pieces: list[Any] = []
    """Each `Piece` that has been fetched, oldest first."""
    files: list[ArchivedFile] = []
    """The last good version."""
    ends: str | None = None
    """The end of its last period that has values, or its last run's init."""


class State(pydantic.BaseModel):
    strands: dict[str, Strand] = {}
    files: list[ArchivedFile] = []
    """Those in use."""
    problem: str = ""
    ends: str | None = None
    changed: str | None = None
    """When a new version last came."""
    revisions: list[dict[str, str]] = []
    """When each of the latest was `noticed`, and its `text`."""
    not_before: float = 0

    @classmethod
    def load(cls, store: Store, name: str) -> "State":
        try:
            return cls.model_validate(store.files.read_json(state_key(name), {}))
        except (DamageError, pydantic.ValidationError):
            raise DamageError(
                f"{store.files}/{state_key(name)} is damaged. Restore it from a backup, or delete it: the source "
                "is then fetched afresh, and loses what it has accumulated."
            ) from None

    @property
    def revision(self) -> str:
        """What the version in use rewrote."""
        return " ".join(each["text"] for each in self.revisions if each["noticed"] == self.changed)


def state_key(name: str) -> str:
    return f"{_FOLDER}/{name}.json"


def names_in(store: Store) -> list[str]:
    """The sources that have a state, configured or not."""
    return [key.rpartition("/")[2][:-5] for key in store.files.list(_FOLDER) if key.endswith(".json")]


def source_state(store: Store, name: str) -> dict[str, Any]:
    """`files`, `problem`, `ends`, `changed` and `revisions`, as of the source's last fetch."""
    try:
        state = State.load(store, name)
    except DamageError as error:
        state = State(problem=str(error))
    return state.model_dump(exclude={"strands", "not_before"})


def hashes_in_use(store: Store) -> set[str]:
    """The archived files that later cycles build on. Some cannot be fetched again."""
    states = [State.load(store, name) for name in names_in(store)]
    strands = [strand for state in states for strand in state.strands.values()]
    files = [file for held in [*(s.files for s in states), *(s.files for s in strands)] for file in held]
    return {file["sha256"] for file in files + [piece["file"] for each in strands for piece in each.pieces]}
