"""The GPU path, as far as it goes without one: on a stand-in device, and with stand-ins for the driver's answers."""

import importlib.util
import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from networks import BRAINDECODE, NAMES, Small

from eeg_workload.errors import UserError
from eeg_workload.models.settings import Shape
from eeg_workload.training import builds, device
from eeg_workload.training.examination import examine

NETWORKS = [name for name in NAMES if name in BRAINDECODE or Small(name).architecture.has_epochs]
QUICK = ["mpcrnn", "lstm2", "rnn", "ann"]
without_a_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="needs a machine without a usable GPU")


def on_second_device(calls, folder="."):
    script = Path(__file__).with_name("on_second_device.py")
    done = subprocess.run([sys.executable, script, *calls], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    calls = [f"resumed:{name}" for name in QUICK] + ["waits:8", "waits:32", "examined:sound", "examined:faulty"]
    calls += [f"planted:{fault}" for fault in ("pooling", "padded pooling", "slight", "nan")]
    return on_second_device(calls, tmp_path_factory.mktemp("device"))


def require_resumed(answers, names):
    for name in names:
        answer = answers[f"resumed:{name}"]
        assert (answer["stopped_after"], answer["same"]) == (1, True), name
        assert answer["difference"] > 0, name


def test_networks_pass_the_check_train_and_resume_on_a_second_device(answers):
    require_resumed(answers, QUICK)


@pytest.mark.slow
def test_so_does_every_other_built_in_network():
    lacking = [] if importlib.util.find_spec("braindecode") else BRAINDECODE
    names = [name for name in NETWORKS if name not in QUICK + lacking]
    require_resumed(on_second_device([f"resumed:{name}" for name in names]), names)


@pytest.mark.parametrize(("fault", "layer"), [("pooling", "convolutions."), ("slight", ""), ("nan", "")])
def test_a_planted_wrong_gradient_fails_the_fit_by_name(answers, fault, layer):
    assert answers[f"planted:{fault}"].startswith("`mpcrnn` fails the gradient check on gpu")
    assert f"in {layer}" in answers[f"planted:{fault}"]


def test_mpcrnn_avoids_the_padded_pooling_that_cuda_gets_wrong(answers):
    assert answers["planted:padded pooling"] == ""


def test_a_step_does_not_wait_for_the_device(answers):
    assert answers["waits:8"] == answers["waits:32"]


def test_the_examination_measures_a_sound_device_and_names_a_faulty_one(answers):
    sound, faulty = answers["examined:sound"], answers["examined:faulty"]
    assert (sound["gpu"], sound["problems"]) == ("gpu", [])
    assert sound["speedup"] > 0
    assert sound["networks"]["mine"]["gradient_difference"] < 1e-4
    assert faulty["problems"][0].startswith("mine: `lstm2` fails the gradient check")
    assert faulty["speedup"] is None


@pytest.mark.parametrize("name", ["mpcrnn", "rnn", "matrix_convlstm_a"])
def test_recurrent_layers_stay_in_float32_under_mixed_precision(name):
    small, seen = Small(name), []
    model = small.prepared()
    for layer in model.modules():
        if isinstance(layer, torch.nn.RNNBase):
            layer.register_forward_hook(
                lambda _, x, y: seen.append((x[0].dtype, y[0].dtype, torch.is_autocast_enabled("cpu")))
            )
    with device.mixed_precision(model, torch.device("cpu")):
        logits = model.network(*model.inputs(small.windows(0)))
    assert logits.dtype == torch.bfloat16
    assert set(seen) == {(torch.float32, torch.float32, False)}
    assert model(small.windows(0)).dtype == torch.float32
    assert not torch.is_autocast_enabled("cpu")


def test_repeatable_turns_off_what_varies_and_puts_it_back(monkeypatch):
    def flags():
        cudnn = torch.backends.cudnn
        return cudnn.benchmark, cudnn.allow_tf32, torch.are_deterministic_algorithms_enabled()

    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    with device.repeatable():
        assert flags() == (False, False, True)
    assert flags() == (True, True, False)


@pytest.fixture
def driver(monkeypatch, tmp_path):
    def answer(row):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho {shlex.quote(row)}\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
        monkeypatch.setenv("PATH", str(tmp_path))

    return answer


@pytest.mark.parametrize(
    ("row", "installed", "said"),
    [
        ("Tesla V100-SXM2-32GB, 580.65.06, 7.0", "13.0", "/cu126`"),
        ("Tesla P100-PCIE-16GB, 535.183.01, 6.0", "13.0", "/cu126`"),
        ("NVIDIA A100-SXM4-80GB, 550.54.15, 8.0", "13.0", "/cu126`"),
        ("NVIDIA A100-SXM4-80GB, 580.65.06, 8.0", None, "/cu130`"),
        ("NVIDIA B200, 570.86.10, 10.0", "12.6", "/cu129`"),
        ("NVIDIA H100, 580.65.06, 9.0", "12.6", "This build suits"),
        ("Tesla T4, 515.65.01, 7.5", "13.0", "needs driver 525"),
        ("Tesla K80, 470.82.01, 3.7", "13.0", "No build"),
        ("No devices were found", "13.0", "finds no GPU"),
    ],
)
def test_the_advice_fits_the_card_and_its_driver(driver, row, installed, said):
    driver(row)
    assert said in builds.advice(builds.first_card(), installed)


def test_the_table_of_builds_agrees_with_torchs_own():
    if not torch.__version__.startswith("2.13."):
        pytest.skip("the table is that of torch 2.13")
    for build in builds.BUILDS:
        kernels = torch.cuda.PYTORCH_RELEASES_CODE_CC[f"{build.name[2:4]}.{build.name[4:]}"]["x86_64"]
        assert (min(kernels) / 10, max(kernels) // 10) == (build.least_capability, int(build.most_capability))


@without_a_gpu
def test_a_gpu_that_cannot_be_used_is_an_error_with_the_install_command(monkeypatch, driver):
    choose = device.choose_device.__wrapped__
    assert choose("auto").type == "cpu"
    with pytest.raises(UserError, match="is cuda, but CUDA cannot be used"):
        choose("cuda")
    driver("Tesla V100-SXM2-32GB, 550.54.15, 7.0")
    monkeypatch.setenv("SLURM_STEP_GPUS", "1")
    with pytest.raises(UserError, match=r"was given GPU 1, but CUDA cannot be used.*pip install.*cu126"):
        choose("auto")
    assert choose("cpu").type == "cpu"

    monkeypatch.setattr("eeg_workload.training.examination.choose_device", choose)
    findings = examine(networks={"ann": (Small("ann").architecture, Shape((4, 3), 2, 2), 8)})
    assert "cu126" in findings["problems"][0]
    assert (findings["gpu"], findings["speedup"]) == (None, None)
    assert findings["products_a_second"] > 0


@pytest.mark.parametrize(
    ("raised", "becomes", "said"),
    [
        (torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB"), UserError, "`batch_size: 64`"),
        (RuntimeError("cuDNN error: CUDNN_STATUS_ALLOC_FAILED"), UserError, "`batch_size: 64`"),
        (RuntimeError("CUDA error: no kernel image is available for execution on the device"), UserError, "kernel"),
        (RuntimeError("CUDA error: uncorrectable ECC error encountered\nFor debugging"), OSError, "ECC"),
        (RuntimeError("put_ does not have a deterministic implementation, but you set"), UserError, "repeatable"),
        (RuntimeError("shapes cannot be multiplied"), RuntimeError, "shapes"),
    ],
)
def test_an_errors_type_tells_whether_a_retry_can_mend_it(raised, becomes, said):
    with pytest.raises(becomes, match=said), device.device_errors(128):
        raise raised


def test_the_cpus_memory_running_out_is_worth_a_retry():
    with pytest.raises(MemoryError, match="`batch_size` 128"), device.device_errors(128):
        torch.empty(2**60, dtype=torch.uint8)


def test_concurrent_jobs_claim_different_gpus(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert [device.claim_gpu([], 3), device.claim_gpu(["0", "2"], 2), device.claim_gpu([], 3)] == [0, 1, 1]
    monkeypatch.setattr("time.sleep", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):  # a fourth job waits
        device.claim_gpu([], 3)
