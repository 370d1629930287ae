"""What the training of our `torch` networks has in common."""

import io
import warnings
from collections.abc import Mapping, Sequence

import torch


def start_training(seed: int) -> None:
    """Sets up training on one thread. More gain little, and are far slower on a busy computer."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)


def to_onnx(
    network: torch.nn.Module, inputs: Mapping[str, torch.Tensor], *, batched: Sequence[str]
) -> bytes:
    """Exports a network to ONNX.

    `inputs` are samples. The first axis of the `batched` ones, and of the output, may vary.
    """
    file = io.BytesIO()
    with warnings.catch_warnings():
        # It advises the newer exporter, which would need another library.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            network,
            tuple(inputs.values()),
            file,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=["output"],
            dynamic_axes={name: {0: "batch"} for name in (*batched, "output")},
            opset_version=15,
            dynamo=False,
        )
    return file.getvalue()
