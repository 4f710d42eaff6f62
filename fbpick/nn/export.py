"""Exporting a picking network to ONNX."""

import copy
import logging
import warnings
from importlib.util import find_spec

import torch
from torch import Tensor, nn

from fbpick.core.errors import InputError
from fbpick.core.types import PathLike
from fbpick.io.writing import atomic_write, changing
from fbpick.nn.inference import run_network
from fbpick.picking.card import card_as_json, card_of
from fbpick.picking.inputs import N_CHANNELS
from fbpick.picking.neural import SAMPLE_MULTIPLE


def export_onnx(network: nn.Module, path: PathLike) -> None:
    """Write a network as ONNX, for any number of panels, traces and samples.

    The graph maps ``inputs`` to ``logits``, and to ``signal`` if the network gives that; see
    `fbpick.nn`. It holds the network alone, and not the cutting of panels. The model card is in its
    metadata as JSON, under the key ``fbpick``. This needs the extra ``onnx``.

    Parameters
    ----------
    network : torch.nn.Module
        Any picking network. It is not changed.
    path : path
        The file to write.

    Examples
    --------
    >>> small = torch.nn.Sequential(torch.nn.Conv2d(8, 1, 1), torch.nn.Flatten(1, 2))
    >>> fbpick.nn.export_onnx(small, "picker.onnx")
    """
    if not find_spec("onnxscript"):
        raise InputError("exporting to ONNX needs the extra: pip install 'fbpick[onnx]'")
    module = _Outputs(copy.deepcopy(network).cpu().float()).eval()
    inputs, free = torch.zeros(2, N_CHANNELS, 27, 3 * SAMPLE_MULTIPLE), torch.export.Dim.AUTO
    # The exporter remarks on every library that it could have exported, and on its own internals.
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        program = torch.onnx.export(
            module,
            (inputs,),
            input_names=["inputs"],
            output_names=["logits", "signal"][: len(module(inputs))],
            dynamic_shapes=[dict.fromkeys((0, 2, 3), free)],
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    # The nodes' metadata hold the paths of the source files on this machine.
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()
    program.model.metadata_props["fbpick"] = card_as_json(card_of(network))
    with changing("export"), atomic_write(path) as scratch:
        scratch.write_bytes(program.model_proto.SerializeToString())


class _Outputs(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def forward(self, inputs: Tensor) -> tuple[Tensor, ...]:
        return tuple(output for output in run_network(self.network, inputs) if output is not None)
