"""The shipped studies keep the names and paths that the releases gave them."""

import re
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT, command

from eeg_workload.cli import main
from eeg_workload.study.load import read_settings

STUDIES = ROOT / "config/studies"
PAPERS = ["hefron2018", "hefron2017", "zhang2017", "gupta2021", "zhang2019"]
RECIPES = ["recommended", "recommended_live"]
MOVED = ["comparison", "comparison_live", "recommended_causal", "transfer", "eegmat", "eegmat_architectures"]
MOVED += ["eegmat_baselines", "eegmat_baselines_causal", "eegmat_papers", "eegmat_raw", "eegmat_splits"]
RELEASED = [*PAPERS, *RECIPES, *MOVED, *(f"reduced/{paper}" for paper in PAPERS)]


@pytest.mark.parametrize("name", RELEASED)
def test_each_released_path_still_holds_its_study(name):
    folder = f"{Path(name).name}_reduced" if "/" in name else name
    assert read_settings(STUDIES / f"{name}.yaml").output.name == folder


@pytest.mark.parametrize("name", MOVED)
def test_init_knows_each_example_by_name(name):
    assert main(["init", "mine", "--study", name]) == 0
    assert read_settings("mine/study.yaml").features == read_settings(STUDIES / f"examples/{name}.yaml").features


def test_only_papers_and_recipes_lie_at_the_top_and_the_readme_lists_them():
    files = {path.stem for path in STUDIES.glob("*.yaml") if not path.is_symlink()}
    assert files == set(re.findall(r"\]\((\w+)\.yaml\)", (STUDIES / "README.md").read_text()))
    assert files >= {*PAPERS, *RECIPES}
    assert files.isdisjoint(MOVED)


def test_plain_snakemake_opens_an_example_at_its_released_path():
    study = STUDIES / "eegmat.yaml"
    assert "report" in command("snakemake", "-s", ROOT / "Snakefile", "--configfile", study, "-n", "-q", "rules")


def test_a_wheel_holds_a_real_file_at_each_released_path():
    from hatchling.builders.wheel import WheelBuilder

    with zipfile.ZipFile(
        next(WheelBuilder(str(ROOT)).build(directory=str(Path.cwd()), versions=["standard"]))
    ) as wheel:
        for name in [*RELEASED, *(f"examples/{name}" for name in MOVED)]:
            stored = wheel.read(f"eeg_workload/_workflow/config/studies/{name}.yaml")
            assert stored == (STUDIES / f"{name}.yaml").read_bytes()
