"""Training and scoring at the paper's size, on one thread or on the GPU."""

import copy
import time
from functools import partial

import plain
import torch
from common import compare, interleaved, note, run_rows
from plain import DEVICE, stacked
from torch import nn

from eeg_workload.models.products import product
from eeg_workload.models.settings import Architecture
from eeg_workload.training.classifier import new_classifier
from eeg_workload.training.device import has_bfloat16
from eeg_workload.training.loop import take_step
from eeg_workload.training.windows import Windows

torch.set_num_threads(1)
torch.set_flush_denormal(True)
torch.manual_seed(0)
FRAMES = nn.functional.pad(torch.rand(4000, 3392) * 2 - 1, (0, 1)).to(DEVICE)
CLOCK = time.process_time if DEVICE.type == "cpu" else time.perf_counter


def classifier(kind, length=30, **settings):
    features = {"kind": "stft", "normalization": "ecdf", "window": 2}
    options = Architecture.load({"kind": kind, **settings}).options()
    return new_classifier(options, 0, features, (64, 53), length, 2).to(DEVICE)


def windows(starts, length=30):
    return Windows(FRAMES, starts.to(DEVICE), starts.to(DEVICE) % 2, length)


def with_weights_of(ours, twin):
    """Both make their layers in the same order."""
    twin.load_state_dict(dict(zip(twin.state_dict(), ours.network.state_dict().values(), strict=True)))
    return twin.to(DEVICE)


def our_step(model, batch, mixed=False):
    optimizer, weights = plain.adam(model), torch.ones(len(batch), device=DEVICE)
    return lambda: take_step(model, optimizer, batch, batch.labels, weights, mixed).item()  # waits for a GPU


def plain_step(model, batch, mixed=False, frames=FRAMES):
    optimizer = plain.adam(model)

    def step():
        optimizer.zero_grad()
        with torch.autocast(DEVICE.type, torch.bfloat16, enabled=mixed):
            logits = model(stacked(frames, batch.starts, batch.length))
        loss = nn.functional.binary_cross_entropy_with_logits(logits.float(), batch.labels.float())
        loss.backward()
        optimizer.step()
        return loss.item()

    return step


def require_same_gradients(kind, twin, batch, dtype=torch.float32):
    ours = classifier(kind, batch.length, dropout=1e-12)  # takes the dropout's path, and drops nothing
    batch = Windows(FRAMES.to(dtype), batch.starts, batch.labels, batch.length)
    plain_step(with_weights_of(ours.to(dtype), twin.to(dtype)), batch, frames=batch.frames)()
    our_step(ours, batch)()
    mine, theirs = (torch.cat([p.grad.flatten() for p in m.parameters() if p.requires_grad]) for m in (ours, twin))
    assert (mine - theirs).norm() < 1e-4 * theirs.norm()


def ways_to_multiply(x, weight):
    """x @ weight.T by `torch.mm` and by our choice, with the weight stored by rows and by columns."""

    def wait_for(multiply, stored):
        return multiply(x, stored)[0, 0].item()

    layouts = weight.contiguous(), weight.T.contiguous().T
    return [partial(wait_for, multiply, stored) for multiply in (nn.functional.linear, product) for stored in layouts]


def train_step():
    batch = windows(torch.randint(3970, (128,)))
    require_same_gradients("lstm2", plain.Lstm2(3393, dropout=0), batch)
    x, weight, upstream = (torch.randn(shape, device=DEVICE) for shape in ((3840, 3393), (200, 3393), (3840, 200)))
    steps = [our_step(classifier("lstm2"), batch), plain_step(plain.Lstm2(3393).to(DEVICE), batch)]
    forward, backward = ways_to_multiply(x, weight), ways_to_multiply(upstream.T.contiguous(), x.T)
    seconds, baseline, *ways = interleaved([*steps, *forward, *backward], 25, CLOCK)
    products = min(ways[: len(forward)]) + min(ways[len(forward) :])
    compare("train_step", seconds, baseline)
    note("train_step_products", seconds=products, ours_over_products=seconds / products)
    billions = 2 * len(x) * weight.numel() / 1e9
    note("train_step_gflops", torch_mm=billions / min(ways[:2]), ours=billions / min(ways[2:4]))


def mixed_precision_step():
    """Beside autocast as torch's manual has it, and beside autocast on a copy of the frames in bfloat16."""
    if not has_bfloat16(DEVICE):
        return
    batch, twin = windows(torch.randint(3970, (128,))), plain.Lstm2(3393).to(DEVICE)
    baselines = [plain_step(twin, batch, True, frames) for frames in (FRAMES, FRAMES.bfloat16())]
    seconds, usual, tuned = interleaved([our_step(classifier("lstm2"), batch, True), *baselines], 15, CLOCK)
    note("mixed_precision_step", seconds=seconds, ratio=usual / seconds, ratio_with_bfloat16_frames=tuned / seconds)


def mpcrnn_step():
    # In float32, rounding can put a unit on the other side of a ReLU, which moves the gradient by up to 1%.
    require_same_gradients(
        "mpcrnn", plain.Mpcrnn(64, 53, dropout=0), windows(torch.randint(3970, (4,)), 10), torch.float64
    )
    batch, twin = windows(torch.randint(3970, (32,)), 10), plain.Mpcrnn(64, 53).to(DEVICE)
    tuned = copy.deepcopy(twin).to(memory_format=torch.channels_last)
    steps = [our_step(classifier("mpcrnn", 10), batch), plain_step(twin, batch), plain_step(tuned, batch)]
    seconds, baseline, channels_last = interleaved(steps, 4, CLOCK)
    compare("mpcrnn_step", seconds, baseline)
    note("mpcrnn_step_channels_last", baseline_seconds=channels_last, ratio=channels_last / seconds)


def scoring():
    ours, data = classifier("lstm2"), windows(torch.arange(1024))
    twin = with_weights_of(ours, plain.Lstm2(3393))
    ways = [lambda: ours.logits(data)[:, 1].cpu(), lambda: plain.logits(twin, FRAMES, data.starts).cpu()]
    torch.testing.assert_close(*(way() for way in ways), atol=1e-4, rtol=0)
    compare("scoring", *interleaved(ways, 15, CLOCK))


def products_in_a_step(model, batch):
    """Forward, and backward for weights and inputs; the first layer needs no gradient of its inputs."""
    counts = []

    def count(layer, inputs, output):
        weights = sum(p.numel() for name, p in layer.named_parameters() if name.startswith("weight"))
        uses = inputs[0][..., 0].numel() if not isinstance(layer, nn.Conv2d) else output[:, 0].numel()
        counts.append(weights * uses)

    hooks = [m.register_forward_hook(count) for m in model.modules() if isinstance(m, nn.Conv2d | nn.Linear | nn.LSTM)]
    model.network(*model.inputs(batch))
    for hook in hooks:
        hook.remove()
    return 3 * sum(counts) - counts[0]


def shares():
    square = torch.randn(2048, 2048, device=DEVICE)
    rate = 2048**3 / min(interleaved(ways_to_multiply(square, square), 5, CLOCK))
    note("matrix_product", gflops=2 * rate / 1e9)
    for kind in ("mpcrnn", "cnn", "bdrlstm", "bdlstm", "lstm", "lstm2", "ann"):
        size = 16 if kind in ("mpcrnn", "cnn") else 128
        model, batch = classifier(kind, 10), windows(torch.randint(3970, (size,)), 10)
        (seconds,) = interleaved([our_step(model, batch)], 3, CLOCK)
        note(f"share_{kind}", seconds_a_window=seconds / size, share=products_in_a_step(model, batch) / seconds / rate)


run_rows(train_step, mixed_precision_step, mpcrnn_step, scoring, shares)
