"""What Slurm's words mean for the user: whether waiting can help, and otherwise which key of the profile to correct."""

import re
from collections.abc import Mapping
from typing import Any

GPU_KEYS = ("gpu", "gpu_model", "gres")
KEYS = {
    r"invalid account|InvalidAccount|AccountNotAllowed|account not permitted|account .* appears": ("slurm_account",),
    r"PartitionConfig": ("runtime", "mem_mb"),
    r"invalid partition|not permitted to use this partition|No partition": ("slurm_partition",),
    r"invalid qos|InvalidQOS|QOSNotAllowed": ("qos",),
    r"time limit is invalid|invalid (--)?time|PartitionTimeLimit|WallDuration|Minutes?PerJob": ("runtime",),
    r"generic resource|GRES ?(format|PerJob|PerNode)|MinGRES|GPU model|invalid (gres|tres)": GPU_KEYS,
    r"memory specification|(Max|Min)Mem(ory)?(Per(Job|Node|Limit))?\b": ("mem_mb",),
    r"node configuration is not available|BadConstraints|PartitionNodeLimit": (
        *("slurm_partition", "gpu_model", "gres", "gpu", "mem_mb", "constraint"),
    ),
    r"feature specification": ("constraint",),
    r"More processors|CPU count|MaxCpuPer(Job|Node)|MinCpu": ("cores",),
    r"reservation is invalid|denied to requested reservation": ("slurm-reservation",),
    r"No cluster|can't be reached now, or it is an invalid entry": ("clusters",),
    r"unrecognized option|invalid option|slurm_extra": ("slurm_extra",),
}
"""The words of a refusal, or the reasons of a pending job, that no waiting will change."""
FULL_QUOTA = r"MaxSubmit|GrpSubmit|MaxJobCount|queue (is )?full|temporarily unable to accept"
UNSPECIFIC_LIMIT = r"violates accounting/QOS policy"
"""Slurm usually names the limit in the line before. Without that, it may be the quota or a limit for one job."""
UNREACHABLE = r"timed out|no answer|Unable to contact|Connection refused|Zero Bytes|temporarily unavailable"
SHARED_LIMIT = r"PerUser|PerAccount|Grp|MaxJobs"
"""The reasons of a pending job that clear when other jobs end, unless the job alone exceeds the limit."""
MAY_NEVER_CLEAR = r"held|PartitionDown|PartitionInactive|ReqNodeNotAvail|are DOWN"
"""The reasons of a pending job that may stay until the user or the cluster's staff do something."""


def says(pattern: str, words: str) -> bool:
    return re.search(pattern, words, re.IGNORECASE) is not None


def correction(words: str, resources: Mapping[str, Any]) -> str:
    """A sentence that names the keys to correct, or '' if these words blame none."""
    keys = next((keys for pattern, keys in KEYS.items() if says(pattern, words)), ())
    if not keys:
        return ""
    if keys[0] in ("runtime", "mem_mb"):  # each job works these out, and the profile only caps them
        asked = ", ".join(f"{key} {resources[key]}" for key in ("runtime", "mem_mb") if resources.get(key))
        named, here = " or ".join(f"`{key}`" for key in keys), f" (here {asked})" if asked else ""
        return (
            f"Correct {named} under `resources` in the profile, which caps each job's request{here}. "
            "Or choose another `slurm_partition`."
        )
    given = [f"`{key}` (now {resources[key]})" for key in keys if resources.get(key)] or [f"`{keys[0]}`"]
    return f"Correct {' or '.join(given)} in the profile, and run the study again."
