"""The options of the networks in ann.py."""

from typing import ClassVar

from pydantic import NonNegativeFloat

from eeg_workload.models.settings import Network, Shape, Width


class Ann(Network):
    """One hidden layer on the flattened window (Hefron et al. 2018, section 2.3).

    The paper names no activation for the hidden layer; this is ReLU.
    """

    network: ClassVar[str] = "eeg_workload.models.ann:Ann"
    phrase: ClassVar[str] = "a network with one hidden layer of {hidden} units on the flattened window"
    paper: ClassVar[str] = "hefron2018"
    hidden: Width = 64
    """Hidden units."""
    l1: NonNegativeFloat = 1.25e-6
    """L1 penalty on the hidden layer's weights."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        weights = shape.length * shape.inputs * self.hidden
        return weights, weights


class FrameAnn(Ann):
    """One hidden layer on the window's last frame (Hefron et al. 2017)."""

    network: ClassVar[str] = "eeg_workload.models.ann:FrameAnn"
    phrase: ClassVar[str] = "a network with one hidden layer of {hidden} units on the window's last frame"
    paper: ClassVar[str] = "hefron2017"
    l1: NonNegativeFloat = 0.0
    """L1 penalty on the hidden layer's weights."""

    def effort(self, shape: Shape) -> tuple[float, float]:
        return super().effort(Shape(shape.frame, 1, shape.classes))
