"""The `training` section of a study."""

from typing import Literal

from eeg_workload.models.settings import Optimization
from eeg_workload.settings import added


class Training(Optimization):
    """An architecture or a method may override all of these but `device`, `mixed_precision` and `repeatable`."""

    device: Literal["auto", "cpu", "cuda"] = "auto"
    """`auto` trains on the GPU that the job was given, otherwise on the CPU. Changing it reruns nothing."""
    mixed_precision: bool = False
    """Train in bfloat16 where the GPU or the processor has that type. Recurrences and scoring stay in float32."""
    repeatable: bool = added(False)
    """Make a seed give the same weights on one kind of GPU, which is slower. On a CPU it does with equal threads."""
