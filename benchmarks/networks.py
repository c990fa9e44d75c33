"""Training and scoring at the paper's size, on one thread or on the GPU."""

import torch
from common import compare, note, timed
from plain import DEVICE, Lstm2, predict, stacked
from torch import nn

from eeg_workload.models.settings import Architecture
from eeg_workload.training.fit import new_classifier
from eeg_workload.training.windows import Windows

torch.set_num_threads(1)
torch.manual_seed(0)
FRAMES = nn.functional.pad(torch.rand(4000, 3392) * 2 - 1, (0, 1))


def classifier(kind, length=30, **settings):
    features = {"kind": "stft", "normalization": "ecdf", "window": 2}
    options = Architecture.load({"kind": kind, **settings}).options()
    return new_classifier(options, 0, features, (64, 53), length, 2).to(DEVICE)


def windows(starts, length=30):
    return Windows(FRAMES, starts, starts % 2, length).to(DEVICE)


def stepper(model, loss):
    optimizer = torch.optim.Adam([p for p in model.parameters() if p.requires_grad], fused=True)

    def step():
        optimizer.zero_grad()
        (value := loss()).backward()
        optimizer.step()
        return value.item()  # waits for a GPU

    return step


def twin(ours):
    plain = Lstm2(3393).to(DEVICE)
    for mine, theirs in zip(ours.network.layers, (plain.first, plain.second), strict=True):
        theirs.load_state_dict(mine.lstm.state_dict())
    plain.output.load_state_dict(ours.network.output.state_dict())
    return plain


def train_step():
    starts = torch.randint(3970, (128,))
    batch, listed = windows(starts), [(FRAMES, start) for start in starts.tolist()]
    ours = classifier("lstm2", dropout=1e-12)  # takes the dropout's path, and drops nothing
    plain = twin(ours)
    ours(batch)[:, 1].sum().backward()
    plain(stacked(listed), dropout=0).sum().backward()
    torch.testing.assert_close(
        ours.network.layers[0].lstm.weight_ih_l0.grad, plain.first.weight_ih_l0.grad, atol=1e-3, rtol=1e-3
    )

    ours = classifier("lstm2")
    x, weight, upstream = (torch.randn(shape, device=DEVICE) for shape in ((3840, 3393), (200, 3393), (3840, 200)))
    steps = [
        stepper(ours, lambda: nn.functional.cross_entropy(ours(batch), batch.labels)),
        stepper(
            plain, lambda: nn.functional.binary_cross_entropy_with_logits(plain(stacked(listed)), batch.labels.float())
        ),
        lambda: ((x @ weight.T)[0, 0] + (upstream.T @ x)[0, 0]).item(),
    ]
    seconds, baseline, products = map(min, zip(*([timed(step, 1)[0] for step in steps] for _ in range(5)), strict=True))
    compare("train_step", seconds, baseline)
    note("train_step_products", seconds=products, ours_over_products=seconds / products)


def scoring():
    ours, data = classifier("lstm2"), windows(torch.arange(1024))
    plain = twin(ours)
    seconds, found = timed(lambda: ours.logits(data).softmax(dim=1)[:, 1].cpu(), 7)
    baseline, expected = timed(lambda: predict(plain, [(FRAMES, start) for start in range(1024)]).cpu(), 2)
    torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)
    compare("scoring", seconds, baseline)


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
    a = torch.randn(2048, 2048, device=DEVICE)
    rate = 2048**3 / timed(lambda: (a @ a)[0, 0].item())[0]
    note("matrix_product", gflops=2 * rate / 1e9)
    for kind in ("mpcrnn", "cnn", "bdrlstm", "bdlstm", "lstm", "lstm2", "ann"):
        model, batch = (
            classifier(kind, 10),
            windows(torch.randint(3970, (16 if "cn" in kind or "cr" in kind else 128,)), 10),
        )
        step = stepper(model, lambda m=model, b=batch: nn.functional.cross_entropy(m(b), b.labels) + m.penalty())
        seconds = timed(step, 2)[0]
        note(
            f"share_{kind}",
            seconds_a_window=seconds / len(batch),
            share=products_in_a_step(model, batch) / seconds / rate,
        )


train_step()
scoring()
shares()
