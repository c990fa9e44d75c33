"""The settings of a table of features, which takes the place of the sheet and the recordings."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from eeg_workload.recordings.sources import Source
from eeg_workload.settings import Distinct, OneOrMore


class Table(Source):
    """A CSV, TSV or workbook with a row for each frame, for the feature kind `imported`.

    Rows in sequence with the same participant, session, block, task and label make a span.
    """

    file: Path
    """The table, relative to the study file."""
    participant: str = "participant"
    """The column that names each row's person."""
    label: str = "label"
    """The column with each row's class."""
    session: str | None = None
    """The column of sessions. By default `session`, if the table has it."""
    block: str | None = None
    """The column of blocks. By default `block`, if the table has it."""
    task: str | None = None
    """The column of tasks. By default `task`, if the table has it."""
    recording: str | None = None
    """The column that names each row's recording. By default `file`; without it, each session is one recording."""
    onset: str | None = None
    """The column of times or frame numbers, which orders the rows and shows gaps. By default `onset`, if present."""
    features: Annotated[list[str], OneOrMore, Distinct, Field(min_length=1)] | None = None
    """The columns of features; `*` stands for any text. By default all other numeric columns, except those that look
    like a label, an index or a time."""
    select: dict[str, Annotated[list[str], OneOrMore, Field(min_length=1)]] = {}
    """Use only the rows with one of these values in each of these columns, such as `{task: MATB}`."""
