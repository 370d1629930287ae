"""The sequence-to-sequence network of Mauro et al., and its training."""

import random
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import nn

from exec_monitor.common.torch_training import start_training, to_onnx
from exec_monitor.recovery.prediction.examples import GoalExample
from exec_monitor.recovery.prediction.trained import NOTHING, UNKNOWN, Vocabulary

EMBEDDING, HIDDEN = 20, 48
EPOCHS, _BATCH, _LEARNING_RATE = 8, 64, 0.01
_MASKED_SHARE = 0.5


class GoalNetwork(nn.Module):
    """Scores goals, given a sentence and a state.

    The encoder is a bidirectional LSTM followed by an LSTM. The decoder is an LSTM that attends to
    the words and the atoms.
    """

    def __init__(self, vocabulary: Vocabulary) -> None:
        super().__init__()
        self.words = nn.Embedding(vocabulary.size, EMBEDDING, padding_idx=NOTHING)
        self.slots = nn.Embedding(vocabulary.slots + 1, EMBEDDING, padding_idx=0)
        item = vocabulary.width * EMBEDDING
        self.both_ways = nn.LSTM(item, HIDDEN, batch_first=True, bidirectional=True)
        self.encoder = nn.LSTM(2 * HIDDEN, HIDDEN, batch_first=True)
        self.decoder = nn.LSTM(HIDDEN + EMBEDDING, HIDDEN, batch_first=True)
        self.key, self.query = nn.Linear(2 * HIDDEN + item, HIDDEN), nn.Linear(HIDDEN, HIDDEN)
        self.relevance = nn.Linear(HIDDEN, 1)
        self.mix = nn.Sequential(nn.Linear(3 * HIDDEN + item, 2 * HIDDEN), nn.ReLU())
        # An object of the sentence is named by its slot, so a new one can be named too.
        self.token = nn.Linear(2 * HIDDEN, vocabulary.size + vocabulary.slots)
        self.size = vocabulary.size

    def forward(self, items: torch.Tensor, goals: torch.Tensor) -> torch.Tensor:
        """Returns each goal's log probability. `items` has a state for each, or one for all."""
        embedded = self._embed(items).flatten(2)
        read, _ = self.both_ways(embedded)
        summary = self.encoder(read)[0][:, -1:]
        values = torch.cat([read, embedded], dim=2)

        tokens = self._embed(goals)
        previous = torch.cat([torch.zeros_like(tokens[:, :1]), tokens[:, :-1]], dim=1)
        repeated = summary + torch.zeros_like(previous[..., :1])
        states, _ = self.decoder(torch.cat([repeated, previous], dim=2))
        scores = self.relevance(
            torch.tanh(self.key(values)[:, None] + self.query(states)[:, :, None])
        )
        is_padding = (items[:, None, :, 0, 0] == NOTHING).float()
        attention = torch.softmax(scores[..., 0] - 1e4 * is_padding, dim=2)
        mixed = self.mix(torch.cat([states, attention @ values], dim=2))
        log_probabilities = torch.log_softmax(self.token(mixed), dim=2)
        words, slots = goals[..., :1], goals[..., 1:]
        wanted = torch.where(slots > 0, self.size + slots - 1, words)
        return log_probabilities.gather(2, wanted)[..., 0].sum(dim=1)

    def _embed(self, items: torch.Tensor) -> torch.Tensor:
        embedded: torch.Tensor = self.words(items[..., 0]) + self.slots(items[..., 1])
        return embedded


def fit(
    vocabulary: Vocabulary,
    examples: Sequence[GoalExample],
    seed: int,
    progress: Callable[[str], None],
) -> bytes:
    """Trains a network with cross-entropy loss and Adam, and returns it in ONNX format."""
    start_training(seed)
    rng, network = random.Random(seed), GoalNetwork(vocabulary)
    items = torch.from_numpy(np.stack([vocabulary.inputs(e.command, e.facts) for e in examples]))
    goals = torch.from_numpy(
        np.concatenate([vocabulary.goals(e.command, [e.goal]) for e in examples])
    )
    optimiser = torch.optim.Adam(network.parameters())
    batch_starts = range(0, len(examples), _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _LEARNING_RATE, EPOCHS * len(batch_starts)
    )
    for epoch in range(EPOCHS):
        progress(f"Training: {epoch + 1} of {EPOCHS}")
        order = rng.sample(range(len(examples)), len(examples))
        for start in batch_starts:
            batch = order[start : start + _BATCH]
            optimiser.zero_grad()
            is_masked = torch.rand(len(batch), 1, 1) < _MASKED_SHARE
            log_probabilities = network(
                *(_mask_objects(each[batch], is_masked) for each in (items, goals))
            )
            torch.autograd.backward(-log_probabilities.mean())
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            schedule.step()
    inputs = {"items": items[:1], "goals": goals[:2]}
    return to_onnx(network.eval(), inputs, batched=["goals"])


def _mask_objects(items: torch.Tensor, is_chosen: torch.Tensor) -> torch.Tensor:
    """Hides which objects a sentence is about, so that the network learns what holds for any."""
    shape = items.shape
    words, slots = items.reshape(len(items), -1, *shape[-2:]).unbind(dim=3)
    words = torch.where(is_chosen & (slots > 0), UNKNOWN, words)
    return torch.stack([words, slots], dim=3).reshape(shape)
