"""The fast path of the large products beside torch's plain one, and mixed precision on the CPU."""

import copy
from dataclasses import replace

import pytest
import torch
from networks import Small
from torch import nn

from eeg_workload.models import products, projection, rnn
from eeg_workload.models.lstm import Layer
from eeg_workload.training import device, loop

CPU = torch.device("cpu")
LAYOUTS = {
    "by rows": lambda x: x,
    "by columns": lambda x: x.mT.contiguous().mT,
    "with gaps": lambda x: x.repeat_interleave(2, dim=-1)[..., ::2],
    "one row repeated": lambda x: x[..., :1, :].expand_as(x),
}


@pytest.fixture
def calls(monkeypatch):
    """Lets small products take the fast path, and lists the shapes that reach oneDNN."""
    seen, by_onednn = [], products._by_onednn
    products.has_onednn()
    monkeypatch.setattr(products, "LEAST_MULTIPLICATIONS", 1)
    monkeypatch.setattr(products, "_by_onednn", lambda x, w: seen.append((*x.shape, len(w))) or by_onednn(x, w))
    torch.manual_seed(0)
    return seen


def with_gradients(function, *inputs):
    inputs = [x.detach().requires_grad_() for x in inputs]
    output = function(*inputs)
    return [x.double() for x in (output, *torch.autograd.grad(output.sin().sum(), inputs))]


def difference(actual, expected):
    return float((actual - expected).norm() / expected.norm())


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
@pytest.mark.parametrize(
    ("shape", "outputs"),
    [
        ((64, 33), 17),
        ((7, 11, 131), 9),
        ((33, 8), 8),
        ((1, 9), 9),
        ((40, 1), 9),
        ((40, 9), 1),
        ((0, 9), 9),
        ((40, 0), 9),
    ],
)
def test_values_and_gradients_are_those_of_double_precision(calls, layout, shape, outputs):
    inputs = layout(torch.randn(shape)), layout(torch.randn(outputs, shape[-1]) / 8), torch.randn(outputs)
    expected = with_gradients(nn.functional.linear, *(x.double() for x in inputs))
    torch.testing.assert_close(with_gradients(products.linear, *inputs), expected, atol=5e-5, rtol=1e-4)


def test_onednn_is_used_where_the_processor_suits_it_and_sees_few_shapes(calls):
    for rows in range(1, 128):
        products.linear(torch.ones(rows, 9), torch.ones(8, 9))
    suits = torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")
    assert set(calls) == ({(32, 9, 8), (64, 9, 8), (96, 9, 8)} if suits else set())


@pytest.mark.parametrize(
    "operator", [None, lambda x, weight: torch.ops.mkldnn.gone(x), lambda x, weight: -x @ weight.T]
)
def test_a_torch_whose_operator_is_missing_or_wrong_falls_back(monkeypatch, operator):
    monkeypatch.setattr(products, "_by_onednn", operator)
    monkeypatch.setattr(products, "has_onednn", products.has_onednn.__wrapped__)
    x, weight = torch.randn(256, 256), torch.randn(128, 256)
    assert torch.equal(products.product(x, weight), torch.mm(x, weight.T))
    assert torch.equal(products.linear(x, weight), nn.functional.linear(x, weight))


def test_the_simple_recurrent_layer_equals_torchs(calls):
    layer, x = rnn.Layer(19, 9, batch_first=True), torch.randn(7, 5, 19)
    results = [
        [states, last, *torch.autograd.grad(states.square().sum(), layer.all_weights[0])]
        for states, last in (layer(x), nn.RNN.forward(layer, x))
    ]
    torch.testing.assert_close(*results, atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize(("dropout", "chunk"), [(0.3, 1000), (0.3, 10**6), (0, 1000)])
@pytest.mark.parametrize(("mixed", "least", "most"), [(False, 0, 1e-5), (True, 1e-4, 0.02)])
def test_the_first_lstm_layer_equals_torchs_within_its_precision(
    calls, monkeypatch, dropout, chunk, mixed, least, most
):
    monkeypatch.setattr(projection, "CHUNK_VALUES", chunk)
    layer, frames, starts = Layer(23, 5, 2, dropout), torch.randn(60, 23), torch.randint(54, (17,))
    learning = [p for p in layer.parameters() if p.requires_grad]
    torch.manual_seed(1)
    expected = layer(frames[starts[:, None] + torch.arange(6)])
    torch.manual_seed(1)
    with torch.autocast("cpu", enabled=mixed):
        actual = layer.forward_indexed(frames, starts, 6)
    assert actual.dtype == torch.float32
    assert least <= difference(actual.detach(), expected.detach()) < most
    for pair in zip(*(torch.autograd.grad(x.square().sum(), learning) for x in (actual, expected)), strict=True):
        assert difference(*pair) < most


def test_a_strided_convolution_of_a_narrow_image_gets_the_right_gradient_in_mixed_precision():
    torch.manual_seed(0)
    layer, images = nn.Conv2d(16, 16, 3, (1, 2), 1), torch.randn(16, 16, 5, 1)
    with device.mixed_precision(layer, CPU):
        mixed = layer(images)
    gradients = [torch.autograd.grad(x.float().square().sum(), layer.weight)[0] for x in (mixed, layer(images))]
    assert difference(*gradients) < 0.02


def trained(small, model, mixed):
    progress, data = loop.Progress(2, False, {}), model.scaled(small.windows(0))
    loop.train(model, data, {}, progress, replace(small.course(), mixed_precision=mixed), None, lambda _: None)
    return progress


@pytest.mark.parametrize("name", ["lstm2", "ann", "mpcrnn"])
def test_mixed_precision_is_recorded_only_where_it_changed_the_training(name, monkeypatch, caplog):
    small, has_it = Small(name), device.has_bfloat16(CPU)
    model = small.prepared()
    plain, mixed = (trained(small, copy.deepcopy(model), mixed) for mixed in (False, True))
    assert (plain.mixed_precision, mixed.mixed_precision, mixed.loss != plain.loss) == (False, has_it, has_it)
    assert mixed.loss == pytest.approx(plain.loss, abs=0.03)

    monkeypatch.setattr(device, "_processor_has_bfloat16", lambda: False)
    ignored = trained(small, model, True)
    assert (ignored.mixed_precision, ignored.loss) == (False, plain.loss)
    assert "`mixed_precision` is ignored" in caplog.text
