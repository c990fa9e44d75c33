"""The `deploy` section of a study."""

from pydantic import PositiveInt

from eeg_workload.settings import Settings


class Deploy(Settings):
    """The grid point that the target `bundle` trains on everyone. An axis with one level needs no entry."""

    features: str | None = None
    """A name from `features`."""
    sequence_length: PositiveInt | None = None
    """One of `sequence_lengths`."""
    architecture: str | None = None
    """A name from `architectures`."""
    method: str | None = None
    """A name from `methods`."""
