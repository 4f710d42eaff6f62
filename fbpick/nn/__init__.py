"""Networks that pick first breaks, as torch modules.

Any module that maps inputs ``[batch, channel, trace, sample]`` to logits ``[batch, trace, sample]``
is a picker. The inputs have `N_CHANNELS` channels, any number of traces, and a multiple of 64
samples. The softmax of the logits along time is the probability of the break at each sample.

If its ``forward`` has a parameter ``with_signal``, it is called with True, and must then also
return logits ``[batch, trace]`` for each trace showing its break in the panel. Traces of noise
alone are rejected by those, so a network without them may pick noise.
"""

from fbpick.nn.export import export_onnx
from fbpick.nn.picker import Picker
from fbpick.nn.pretrained import from_pretrained, list_pretrained
from fbpick.nn.unet import UNet
from fbpick.nn.variants import AttentionUNet, TraceUNet
from fbpick.nn.weights import load_weights, save_weights
from fbpick.picking.card import ModelCard
from fbpick.picking.inputs import N_CHANNELS

__all__ = [
    "N_CHANNELS",
    "AttentionUNet",
    "ModelCard",
    "Picker",
    "TraceUNet",
    "UNet",
    "export_onnx",
    "from_pretrained",
    "list_pretrained",
    "load_weights",
    "save_weights",
]
