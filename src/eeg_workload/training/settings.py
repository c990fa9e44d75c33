"""The `training` section of a study."""

from typing import Literal

from eeg_workload.models.settings import Optimization


class Training(Optimization):
    """An architecture or a method may override all of these but `device` and `mixed_precision`."""

    device: Literal["auto", "cpu", "cuda"] = "auto"
    """`auto` trains on the GPU that the job was given, otherwise on the CPU. Changing it reruns nothing."""
    mixed_precision: bool = False
    """Train in bfloat16 where that is safe. Only on a GPU."""
