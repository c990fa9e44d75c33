"""AlexNet, VGG with batch norm, ResNet and DenseNet, without their classifiers.

torchvision is no dependency, as it must match the torch build exactly. The parameters carry its names, so its
weights load. Each builder takes a function that scales widths, and returns the network and its filters.
"""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

Scale = Callable[[int], int]


def _named(**layers: nn.Module) -> nn.Sequential:
    return nn.Sequential(OrderedDict(layers))


def _convolution(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Module:
    return nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2, bias=False)


def alexnet(scaled: Scale) -> tuple[nn.Module, int]:
    layers, depth = nn.Sequential(), 3
    for number, (filters, kernel, stride) in enumerate([(64, 11, 4), (192, 5, 1), (384, 3, 1), *[(256, 3, 1)] * 2]):
        layers.extend([nn.Conv2d(depth, scaled(filters), kernel, stride, min(2, kernel // 2)), nn.ReLU()])
        if number in (0, 1, 4):
            layers.append(nn.MaxPool2d(3, 2))
        depth = scaled(filters)
    return _named(features=layers), depth


def vgg(repeats: list[int], scaled: Scale) -> tuple[nn.Module, int]:
    layers, depth = nn.Sequential(), 3
    for filters, count in zip([64, 128, 256, 512, 512], repeats, strict=True):
        width = scaled(filters)
        for _ in range(count):
            layers.extend([nn.Conv2d(depth, width, 3, padding=1), nn.BatchNorm2d(width), nn.ReLU()])
            depth = width
        layers.append(nn.MaxPool2d(2))
    return _named(features=layers), depth


class Bottleneck(nn.Module):
    def __init__(self, inputs: int, inner: int, stride: int) -> None:
        super().__init__()
        self.conv1, self.bn1 = _convolution(inputs, inner, 1), nn.BatchNorm2d(inner)
        self.conv2, self.bn2 = _convolution(inner, inner, 3, stride), nn.BatchNorm2d(inner)
        self.conv3, self.bn3 = _convolution(inner, 4 * inner, 1), nn.BatchNorm2d(4 * inner)
        nn.init.zeros_(self.bn3.weight)  # each block starts as the identity, which a deep stack needs untrained
        self.downsample = nn.Sequential()
        if stride > 1 or inputs != 4 * inner:
            self.downsample.extend([_convolution(inputs, 4 * inner, 1, stride), nn.BatchNorm2d(4 * inner)])

    def forward(self, x: Tensor) -> Tensor:
        inner = self.bn2(self.conv2(self.bn1(self.conv1(x)).relu())).relu()
        return (self.bn3(self.conv3(inner)) + self.downsample(x)).relu()


def resnet(repeats: list[int], scaled: Scale) -> tuple[nn.Module, int]:
    depth = scaled(64)
    layers = _named(
        conv1=_convolution(3, depth, 7, 2), bn1=nn.BatchNorm2d(depth), relu=nn.ReLU(), pool=nn.MaxPool2d(3, 2, 1)
    )
    for stage, count in enumerate(repeats):
        inner = scaled(64 * 2**stage)
        blocks = [Bottleneck(depth, inner, stride=1 if stage == 0 else 2)]
        blocks += [Bottleneck(4 * inner, inner, stride=1) for _ in range(count - 1)]
        layers.add_module(f"layer{stage + 1}", nn.Sequential(*blocks))
        depth = 4 * inner
    return layers, depth


class DenseLayer(nn.Module):
    def __init__(self, inputs: int, growth: int) -> None:
        super().__init__()
        self.norm1, self.conv1 = nn.BatchNorm2d(inputs), _convolution(inputs, 4 * growth, 1)
        self.norm2, self.conv2 = nn.BatchNorm2d(4 * growth), _convolution(4 * growth, growth, 3)

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat([x, self.conv2(self.norm2(self.conv1(self.norm1(x).relu())).relu())], dim=1)


def densenet(repeats: list[int], scaled: Scale) -> tuple[nn.Module, int]:
    depth, growth = scaled(64), scaled(32)
    layers = _named(
        conv0=_convolution(3, depth, 7, 2), norm0=nn.BatchNorm2d(depth), relu0=nn.ReLU(), pool0=nn.MaxPool2d(3, 2, 1)
    )
    for stage, count in enumerate(repeats, start=1):
        block = {f"denselayer{n + 1}": DenseLayer(depth + n * growth, growth) for n in range(count)}
        layers.add_module(f"denseblock{stage}", _named(**block))
        depth += count * growth
        if stage < len(repeats):
            halve = {"conv": _convolution(depth, depth // 2, 1), "pool": nn.AvgPool2d(2)}
            layers.add_module(f"transition{stage}", _named(norm=nn.BatchNorm2d(depth), relu=nn.ReLU(), **halve))
            depth //= 2
    layers.add_module("norm5", nn.BatchNorm2d(depth))
    return _named(features=layers, relu=nn.ReLU()), depth


BACKBONES: dict[str, Callable[[Scale], tuple[nn.Module, int]]] = {
    "alexnet": alexnet,
    "vgg16": partial(vgg, [2, 2, 3, 3, 3]),
    "vgg19": partial(vgg, [2, 2, 4, 4, 4]),
    "resnet50": partial(resnet, [3, 4, 6, 3]),
    "resnet101": partial(resnet, [3, 4, 23, 3]),
    "resnet152": partial(resnet, [3, 8, 36, 3]),
    "densenet121": partial(densenet, [6, 12, 24, 16]),
    "densenet169": partial(densenet, [6, 12, 32, 32]),
    "densenet201": partial(densenet, [6, 12, 48, 32]),
}
