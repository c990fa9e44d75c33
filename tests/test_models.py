import pytest
import torch
from torch import nn

from eeg_workload.errors import UserError
from eeg_workload.models import projection
from eeg_workload.models.image_nets import pool_to
from eeg_workload.models.lstm import Layer
from eeg_workload.models.mpcrnn import MultiPath
from eeg_workload.models.settings import Architecture, Shape


def parameters(kind, length=5):
    network = Architecture.load({"kind": kind}).build(Shape((64, 53), length, 2))
    return sum(p.numel() for p in network.parameters() if p.requires_grad)


@pytest.mark.parametrize(
    ("kind", "length", "count"),
    [
        ("ann", 5, 1_085_889),
        ("ann", 30, 6_514_689),
        ("lstm2", 5, 691_251),
        ("lstm", 5, 1_930_831),
        ("bdlstm", 5, 4_248_861),
        ("bdrlstm", 5, 4_248_861),
    ],
)
def test_exact_parameter_counts(kind, length, count):
    assert parameters(kind, length) == count


@pytest.mark.parametrize(("kind", "count"), [("cnn", 1.8e6), ("mpcrnn", 6.2e6)])
def test_reconstructions_meet_the_papers_counts(kind, count):
    assert parameters(kind) == pytest.approx(count, rel=0.05)


@pytest.mark.parametrize("kind", ["ann", "lstm2", "lstm", "bdlstm", "bdrlstm", "cnn", "mpcrnn"])
@pytest.mark.parametrize("shape", [Shape((1, 1), 1, 2), Shape((4, 9), 7, 5)])
def test_any_shape_passes_and_every_parameter_gets_a_gradient(kind, shape):
    narrow = {"mpcrnn": {"width": 7, "summary": 6, "units": 3}, "cnn": {"widths": [4, 5, 6]}}
    network = Architecture.load({"kind": kind} | narrow.get(kind, {})).build(shape)
    output = network(torch.randn(3, shape.length, *shape.frame), torch.rand(3, shape.length) > 0.5)
    output.sum().backward()
    assert output.shape == (3, shape.outputs)
    assert all(p.grad is not None for p in network.parameters() if p.requires_grad)


@pytest.mark.parametrize("directions", [1, 2])
@pytest.mark.parametrize("training", [True, False])
@pytest.mark.parametrize("starts", [[3, 4, 5, 6, 7], [9, 0, 14, 1, 9]])
@pytest.mark.parametrize("chunk", [150, 1000])  # several chunks, the last one short; all at once
def test_the_indexed_layer_equals_torchs_lstm(directions, training, starts, chunk, monkeypatch):
    monkeypatch.setattr(projection, "CHUNK_VALUES", chunk)
    torch.manual_seed(0)
    layer, frames, starts = Layer(11, 4, directions, 0.3).train(training), torch.randn(20, 11), torch.tensor(starts)
    results = []
    for way in (
        lambda: layer(frames[starts[:, None] + torch.arange(6)]),
        lambda: layer.forward_indexed(frames, starts, 6),
    ):
        torch.manual_seed(1)
        output = way()
        results.append([output, *torch.autograd.grad(output.square().sum(), layer.lstm.all_weights[-1][:3])])
    torch.testing.assert_close(*results, atol=1e-5, rtol=1e-4)


def test_dropout_has_one_mask_a_sequence():
    layer, seen = Layer(500, 2, 1, 0.2), []
    layer.lstm.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    torch.manual_seed(0)
    layer(torch.ones(8, 5, 500))
    assert (seen[0] == seen[0][:, :1]).all()
    assert not torch.equal(seen[0][0], seen[0][1])
    assert (seen[0] == 0).float().mean() == pytest.approx(0.2, abs=0.03)
    assert seen[0].max() == pytest.approx(1.25)


def test_residual_branches_are_the_middle_three_scaled():
    network = Architecture.load({"kind": "bdrlstm", "units": 3}).build(Shape((2, 2), 4, 2)).eval()
    frames, bad = torch.randn(2, 4, 2, 2), torch.zeros(2, 4, dtype=torch.bool)
    x = network.layers[0](nn.functional.pad(frames.flatten(2), (0, 1)))
    for layer in network.layers[1:4]:
        x = x + 0.3 * layer(x)
    x = network.layers[4](x)
    torch.testing.assert_close(network(frames, bad), network.output(torch.cat([x[:, -1, :3], x[:, 0, 3:]], dim=1)))


def test_mpcrnns_pooling_is_padded_average_pooling():
    images = torch.randn(2, 6, 4, 5)
    torch.testing.assert_close(MultiPath(6, 0, 0.3).paths[4](images), nn.functional.avg_pool2d(images, 3, 1, 1))


@pytest.mark.parametrize(("size", "side"), [((1, 1), 7), ((2, 3), 6), ((13, 9), 7), ((4, 4), 1)])
def test_pooling_by_matrices_is_adaptive_average_pooling(size, side):
    images = torch.randn(2, 3, *size)
    torch.testing.assert_close(pool_to(images, side), nn.functional.adaptive_avg_pool2d(images, side))


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({"kind": "bdrlstm", "layers": 10**9}, "100"),
        ({"kind": "mpcrnn", "width": 10**400}, "100000"),
        ({"kind": "lstm", "units": [5] * 1000}, "100"),
        ({"kind": "lstm", "units": [90_000] * 5}, "5,000,000,000"),
        ({"kind": "vgg16", "width": 1e300}, "100"),
        ({"kind": "vgg16", "width": 50}, "5,000,000,000"),
        ({"kind": "ann", "epochs": 10**12}, "1000000"),
        ({"kind": "ann", "grid": {"hidden": [4, 10**9]}}, "100000"),
    ],
)
def test_a_size_past_any_use_is_refused_with_its_limit(settings, limit):
    with pytest.raises(ValueError, match=rf"(equal to|at most|limit is) {limit}\b"):
        Architecture.load(settings)


def test_so_is_one_that_only_the_input_makes_too_large():
    with pytest.raises(UserError, match="limit is 5,000,000,000"):
        Architecture.load({"kind": "ann", "hidden": 100_000}).build(Shape((64, 53), 30, 2))
