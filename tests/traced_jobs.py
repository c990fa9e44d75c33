"""Run the job files that the command line names, in turn. Print which of the project's files each one has executed.

Each job gets a process in which none of the project is imported yet. Only the libraries are shared, to save time.
"""

import json
import os
import sys
import traceback
from pathlib import Path

import mne.io  # noqa: F401
import pingouin  # noqa: F401
import torch._dynamo  # noqa: F401
import xarray  # noqa: F401
import zarr  # noqa: F401

for job_file in sys.argv[1:]:
    if child := os.fork():
        if os.waitpid(child, 0)[1]:
            sys.exit(1)
        continue
    try:
        executed = set()
        sys.addaudithook(lambda event, details, seen=executed: event == "exec" and seen.add(details[0].co_filename))
        from eeg_workload.jobs.attempt import perform

        perform(Path(job_file))
        source = Path(sys.modules["eeg_workload"].__file__).parents[1]
        names = [Path(file).relative_to(source).as_posix() for file in executed if Path(file).is_relative_to(source)]
        print("executed", json.dumps(names), flush=True)
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)
