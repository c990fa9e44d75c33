"""The options of the network in rnn.py."""

from typing import ClassVar

from eeg_workload.models.lstm_settings import Lstm2


class Rnn(Lstm2):
    """Two simple recurrent layers (Hefron et al. 2017): `lstm2` with plain tanh units."""

    network: ClassVar[str] = "eeg_workload.models.rnn:Rnn"
    phrase: ClassVar[str] = "{depth} simple recurrent {layers} of {units} units"
    paper: ClassVar[str] = "hefron2017"
