"""Defines and trains the dilated convolutional network of Watson and Correll.

The paper gives the layers and the 250 epochs. The rest is ours: ReLU, Adam, batches of 32,
channels scaled to unit variance, and an epoch of two random windows from each attempt.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import nn

from exec_monitor.common.torch_training import start_training, to_onnx
from exec_monitor.models.distribution import Floats
from exec_monitor.preemption.features import EXTRACTORS, WINDOW, Features
from exec_monitor.preemption.resampling import ResampledSignal
from exec_monitor.preemption.signals import LabelledSignal

EPOCHS = 250
FILTERS, KERNEL, DILATIONS, UNITS = 16, 4, (4, 8), 50
_BATCH, _WINDOWS_PER_EPOCH = 32, 2


class DilatedNetwork(nn.Module):
    """Maps windows of shape (batch, channel, 350) to the logits of success and failure."""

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


class NetworkClassifier:
    """Trains a `DilatedNetwork`, and predicts with it."""

    def __init__(
        self, signals: Sequence[ResampledSignal], examples: Sequence[LabelledSignal], seed: int
    ) -> None:
        start_training(seed)
        rng, extractor = np.random.default_rng(seed), EXTRACTORS["network"]
        scales = np.concatenate([signal.values for signal in signals]).std(axis=0)
        network = DilatedNetwork(np.where(scales > 0, scales, 1.0))
        optimiser = torch.optim.Adam(network.layers.parameters())
        steps = [extractor.steps(signal) for signal in signals]
        labels = torch.tensor([int(bool(example.has_failed)) for example in examples])
        weights = torch.tensor([example.weight for example in examples])
        for _ in range(EPOCHS):
            order = rng.permutation(np.repeat(np.arange(len(signals)), _WINDOWS_PER_EPOCH))
            for first in range(0, len(order), _BATCH):
                batch = order[first : first + _BATCH].tolist()
                windows = [extractor.features(signals[i], rng.choice(steps[i], 1)) for i in batch]
                logits = network(torch.from_numpy(np.concatenate(windows)))
                losses = nn.functional.cross_entropy(logits, labels[batch], reduction="none")
                optimiser.zero_grad()
                torch.autograd.backward((losses * weights[batch]).sum() / weights[batch].sum())
                optimiser.step()
        self._network = nn.Sequential(network, nn.Softmax(dim=1)).eval()
        self._channels = len(scales)

    def failure_probabilities(self, features: Features) -> Floats:
        """Returns the probability of failure for each window."""
        with torch.no_grad():
            outputs = self._network(torch.from_numpy(features))
        return np.asarray(outputs[:, 1].numpy(), dtype=float)

    def to_onnx(self) -> bytes:
        """Exports it as ONNX. The last column of the last output is the probability of failure."""
        windows = torch.zeros(1, self._channels, WINDOW)
        return to_onnx(self._network, {"windows": windows}, batched=["windows"])
