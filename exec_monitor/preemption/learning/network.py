"""The dilated convolutional network of Watson and Correll.

The paper gives the layers and the 250 epochs. The rest is ours: ReLU, Adam, batches of 32,
channels scaled to unit variance, and an epoch of two random windows from each attempt.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn

from exec_monitor.common.torch_training import start_training, to_onnx
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.inputs import VIEWS, WINDOW, Inputs
from exec_monitor.preemption.resampling import ResampledSignal
from exec_monitor.preemption.signals import LabelledSignal

EPOCHS = 250
FILTERS, KERNEL, DILATIONS, UNITS = 16, 4, (4, 8), 50
_BATCH, _WINDOWS_AN_EPOCH = 32, 2


class DilatedNetwork(nn.Module):
    """From windows of shape (batch, channel, 350) to the logits of pass and fail."""

    def __init__(self, scales: Floats) -> None:
        super().__init__()
        self.scales = nn.Parameter(torch.tensor(scales[:, None]).float(), requires_grad=False)
        first, second = DILATIONS
        self.layers = nn.Sequential(
            nn.Conv1d(len(scales), FILTERS, KERNEL, dilation=first),
            nn.ReLU(),
            nn.Conv1d(FILTERS, FILTERS, KERNEL, dilation=second),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(FILTERS * (WINDOW - (KERNEL - 1) * (first + second)), UNITS),
            nn.ReLU(),
            nn.Linear(UNITS, 2),
        )

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        logits: torch.Tensor = self.layers(windows / self.scales)
        return logits


class Network:
    """A trained `DilatedNetwork`."""

    def __init__(
        self, traces: Sequence[ResampledSignal], examples: Sequence[LabelledSignal], seed: int
    ) -> None:
        start_training(seed)
        random, view = np.random.default_rng(seed), VIEWS["network"]
        scales = np.concatenate([trace.values for trace in traces]).std(axis=0)
        network = DilatedNetwork(np.where(scales > 0, scales, 1.0))
        optimiser = torch.optim.Adam(network.layers.parameters())
        steps = [view.steps(trace) for trace in traces]
        labels = torch.tensor([int(bool(example.has_failed)) for example in examples])
        weights = torch.tensor([example.weight for example in examples])
        for _ in range(EPOCHS):
            order = random.permutation(np.repeat(np.arange(len(traces)), _WINDOWS_AN_EPOCH))
            for first in range(0, len(order), _BATCH):
                batch = order[first : first + _BATCH].tolist()
                windows = [view.inputs(traces[i], random.choice(steps[i], 1)) for i in batch]
                logits = network(torch.from_numpy(np.concatenate(windows)))
                losses = nn.functional.cross_entropy(logits, labels[batch], reduction="none")
                optimiser.zero_grad()
                torch.autograd.backward((losses * weights[batch]).sum() / weights[batch].sum())
                optimiser.step()
        self._network = nn.Sequential(network, nn.Softmax(dim=1)).eval()
        self._channels = len(scales)

    def chances(self, inputs: Inputs) -> Floats:
        """Of failure."""
        with torch.no_grad():
            return np.asarray(self._network(torch.from_numpy(inputs))[:, 1].numpy(), dtype=float)

    def to_onnx(self) -> bytes:
        """A model whose last output's last column is the chance of failure."""
        windows = torch.zeros(1, self._channels, WINDOW)
        return to_onnx(self._network, {"windows": windows}, batched=["windows"])
