"""A copy of the project that a test may edit."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from helpers import ROOT, command

KEYS = """
import json
from eeg_workload.pipeline.stages import plan_study
from eeg_workload.study.load import load_study
print(json.dumps({name: job.key for name, job in plan_study(load_study("study.yaml")).jobs.items()}))
"""


class Checkout:
    def __init__(self, folder):
        self.folder = Path(folder).absolute()
        for name in ("src", "workflow", "envs"):
            shutil.copytree(ROOT / name, self.folder / name)  # with the file times, so that compiled files stay valid
        shutil.copy(ROOT / "Snakefile", self.folder)
        self.env = {"PYTHONPATH": str(self.folder / "src")}

    def path(self, name):
        return self.folder / (name if name.startswith(("src/", "workflow/")) else f"src/eeg_workload/{name}")

    def edit(self, name, old, new):
        text = self.path(name).read_text()
        assert old in text, (name, old)
        self.path(name).write_text(text.replace(old, new, 1))

    def keys(self):
        done = subprocess.run([sys.executable, "-c", KEYS], env=os.environ | self.env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def run(self, *words, **options):
        return command("eeg-workload", "run", "study.yaml", "--cores", "2", *words, env=self.env, **options)


def stale(before, after):
    """The names of the results whose keys differ."""
    return {name for name in before if before[name] != after[name]}
