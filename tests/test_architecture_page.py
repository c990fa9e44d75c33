"""Each recipe in docs/architecture.md is applied, as printed, to a copy of the project and then run."""

import contextlib
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from checkout import Checkout, stale
from helpers import ROOT, command, first, plan, run_here, scores, write_study

STUDY = {"methods": ["group_all"], "stress": False}


@pytest.fixture(scope="module")
def original(cohort, tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("finished")):
        run_here(write_study(first(cohort, 2), **STUDY), "report")
    return folder


@pytest.fixture
def checkout(original, tmp_path):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    return Checkout(tmp_path / "checkout")


def follow(heading, checkout):
    """Returns the files that the section has written or edited."""
    section = (ROOT / "docs/architecture.md").read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    touched = set()
    for language, block in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
        for name, hunk in re.findall(r"^--- (\S+)\n((?:(?!--- ).*\n)*)", block, re.MULTILINE):
            old, new = ("".join(line[1:] for line in hunk.splitlines(True) if line[0] != sign) for sign in "+-")
            checkout.edit(name, old, new)
            touched.add(name)
        if named := re.match(r"# (?:at the end of )?(\S+)\n", block):
            with checkout.path(named[1]).open("a") as file:
                file.write(f"\n\n{block}")
            touched.add(named[1])
        elif language == "python":
            Path("my_models.py").write_text(block)
    return touched


def test_adding_a_network(checkout):
    before = {name: job.key for name, job in plan()[0].jobs.items()}
    assert len(follow("Adding a network", checkout)) == 3
    assert not stale(before, checkout.keys())

    def core_hours(units):
        write_study(**STUDY, architectures={"gru": {"units": units}})
        said = command("eeg-workload", "check", "study.yaml", env=checkout.env)
        return float(re.search(r"([\d.]+) hours of one CPU core", said)[1])

    assert core_hours(10_000) > 1.2 * core_hours(3)
    mine = {"kind": "my_models:Linear", "gain": 2}
    write_study(**STUDY, architectures={"ann": {"hidden": 4}, "gru": {"units": 3}, "mine": mine})
    assert "4 fits and 4 cells: not made yet" in checkout.run()
    assert set(scores()["architecture"]) == {"ann", "gru", "mine"}
    for words in ("a GRU layer of 3 units", "Cho et al. (2014)", "a linear layer with a gain of 2"):
        assert words in Path("out/report.html").read_text()


def test_adding_a_setting(checkout):
    before = scores()
    follow("Adding a setting", checkout)
    checkout.edit("models/ann_settings.py", 'on the flattened window"', 'on the flattened window (bias {bias})"')
    assert "Nothing to be done" in checkout.run("scores", "-n", "--rerun-triggers", "mtime")
    write_study(**STUDY, architectures={"ann": {"hidden": 4}, "plain": {"kind": "ann", "hidden": 4, "bias": False}})
    checkout.run()
    assert scores().query("architecture == 'ann'").equals(before)
    assert b"hidden.bias" in Path("out/fits/spectra/2/ann/without-sim01.untuned.safetensors").read_bytes()
    assert b"hidden.bias" not in Path("out/fits/spectra/2/plain/without-sim01.untuned.safetensors").read_bytes()
    assert re.search("bias on.*bias off", Path("out/report.html").read_text(), re.DOTALL)


def test_adding_a_stage(checkout):
    assert len(follow("Adding a stage", checkout)) == 5
    assert checkout.run().startswith("1 bad-frame table: not made yet\nEstimated time")
    table = pd.read_csv("out/bad_frames/spectra.tsv", sep="\t")
    quality = (
        pd.read_csv("out/tables/data_quality.tsv", sep="\t").groupby("participant")[["bad_frames", "frames"]].sum()
    )
    assert list(table["participant"]) == ["sim01", "sim02"]
    assert list(table["bad_share"]) == pytest.approx(list(quality["bad_frames"] / quality["frames"]))
    assert "Nothing to be done" in checkout.run("-n")

    checkout.edit("workflow/rules/features.smk", '"bad_frames/{features}.tsv"', '"bad/{features}.tsv"')
    assert "with the outputs that it declares: bad_frames/{features}.tsv" in checkout.run("-n", check=False)
