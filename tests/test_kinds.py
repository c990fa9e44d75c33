"""Every kind of feature, network and method describes itself, and a new one needs no table elsewhere."""

import re
import runpy
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch
from helpers import ROOT, write_study
from networks import BRAINDECODE, NAMES, Small

from eeg_workload.errors import UserError
from eeg_workload.features.settings import FeatureSet
from eeg_workload.methods.parts import Part
from eeg_workload.methods.settings import Method
from eeg_workload.methods.within import WithinParticipant
from eeg_workload.models.ann import Ann as AnnNetwork
from eeg_workload.models.ann_settings import Ann
from eeg_workload.models.settings import Architecture, Network, Shape
from eeg_workload.pipeline.costs import Costs
from eeg_workload.report.references import references
from eeg_workload.settings import added
from eeg_workload.study.load import load_study

REQUIRED = {"ensemble": {"members": ["a", "b"]}, "sklearn": {"estimator": "mine:forest"}}
SHAPE = Shape((4, 3), length=2, classes=2)


class GainNetwork(AnnNetwork):
    def __init__(self, shape, *, gain, bias, **options):
        super().__init__(shape, **options)
        self.gain, self.bias = gain, bias


class Gained(Ann):
    network = f"{__name__}:GainNetwork"
    phrase = "{hidden} units with a gain of {gain}"
    gain: float = added(1.5)
    bias: bool = added(True)


class Wider(Ann):
    hidden: int = 500


class Misspelt(Gained):
    phrase = "a gain of {gian}"


class OwnSplit(WithinParticipant):
    pass


class Novel(Network):
    """A network that has only its class and a line in the registry."""

    phrase = "a novel network of {size} units"
    paper = "Doe (2031). A novel network. Journal of Examples 1:1."
    seconds_a_value = 1e-3
    size: int = 7
    """Its units."""


def own(base, name, **settings):
    return base.load({"kind": f"{__name__}:{name}", **settings})


def cited(kind):
    return references(SimpleNamespace(kinds=lambda: [kind]), "", [])


@pytest.mark.parametrize(
    ("base", "name"), [(base, name) for base in (FeatureSet, Architecture, Method) for name in base.registry]
)
def test_each_kind_describes_itself(base, name):
    kind = base.load({"kind": name} | REQUIRED.get(name, {}))
    assert kind.phrase
    assert " " in kind.describe()
    assert not re.search(r"[_{}]|\bnone\b", kind.describe(), re.IGNORECASE)
    assert len(cited(kind)) == bool(kind.paper)
    assert all(re.search(r"\(\d{4}\)\. ", reference) for reference in cited(kind)), "a misspelt key of a reference"


@pytest.mark.parametrize("name", [name for name in NAMES if name not in BRAINDECODE])
def test_a_network_knows_whether_it_uses_batch_norm_layers(name):
    small = Small(name)
    found = any(isinstance(layer, torch.nn.BatchNorm1d | torch.nn.BatchNorm2d) for layer in small.new().modules())
    assert small.architecture.uses_batch_norm_layers() == found


def test_one_line_in_the_registry_is_enough_for_a_new_network(monkeypatch):
    monkeypatch.setitem(Architecture.registry, "novel", f"{__name__}:Novel")
    study = load_study(write_study(recordings={"kind": "simulated"}, architectures=["novel", "ann"]))
    novel, ann = (study.settings.architectures[name] for name in ("novel", "ann"))
    assert novel.describe() == "a novel network of 7 units"
    assert cited(novel) == [Novel.paper]
    assert "| `size` | `7` | Its units. |" in runpy.run_path(ROOT / "docs/make_settings.py")["page"]()
    features, parts = study.settings.features["spectra"], [Part(next(iter(study.people)))]
    slow, quick = (Costs(study).network(features, 2, kind, parts, 1, None).seconds for kind in (novel, ann))
    assert slow > 10 * quick


def test_a_subclass_without_a_phrase_of_its_own_is_named():
    assert own(Architecture, "Wider").describe() == f"{__name__}:Wider (hidden 500, l1 1.25e-06)"
    assert f"the plan {__name__}:OwnSplit was followed" in own(Method, "OwnSplit", validation_share=0.1).describe()


def test_a_mistake_in_a_phrase_is_refused_before_anything_trains():
    study = write_study(recordings={"kind": "simulated"}, architectures={"mine": {"kind": f"{__name__}:Misspelt"}})
    with pytest.raises(UserError, match=r"architectures\.mine: the `phrase`.*gian"):
        load_study(study)


def test_an_added_setting_is_not_dumped_but_reaches_the_network_and_the_phrase():
    usual, changed = own(Architecture, "Gained"), own(Architecture, "Gained", gain=2, bias=False)
    assert not {"gain", "bias"} & {*usual.options(), *usual.dump()}
    assert (usual.build(SHAPE).gain, changed.build(SHAPE).gain) == (1.5, 2)
    assert usual.describe() == "64 units with a gain of 1.5 (l1 1.25e-06)"
    assert changed.describe() == "64 units with a gain of 2 (l1 1.25e-06, bias off)"


def test_a_grid_can_vary_an_added_setting():
    kind = own(Architecture, "Gained", grid={"gain": ["1.5", "3"]})
    assert [Architecture.load(kind.options() | one).build(SHAPE).gain for one in kind.candidates()] == [1.5, 3]
    assert "a gain of 1.5 or 3" in kind.describe()


def test_a_copy_without_files_names_no_pretrained_weights(tmp_path):
    (weights := tmp_path / "weights.pth").touch()
    kind = Architecture.load({"kind": "vgg16", "weights": weights})
    assert "from pretrained weights" in kind.describe()
    assert kind.without_files() == Architecture.load({"kind": "vgg16"})


def test_architectures_import_no_feature_and_no_kind_imports_a_heavy_library():
    code = """
import sys
from eeg_workload import registry
from eeg_workload.settings import import_object
list(map(import_object, registry.ARCHITECTURES.values()))
assert "eeg_workload.features.settings" not in sys.modules
list(map(import_object, [*registry.FEATURES.values(), *registry.METHODS.values()]))
assert not {"torch", "mne", "pandas"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
