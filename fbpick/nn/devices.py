"""Choosing the device that a network runs on."""

import re

import torch

from fbpick.core.errors import InputError


def resolve_device(name: str | torch.device) -> torch.device:
    """Return the device of this name, or raise if this machine does not have it."""
    n_cuda = torch.cuda.device_count() if str(name) != "cpu" and torch.cuda.is_available() else 0
    counts = {"cuda": n_cuda, "mps": int(torch.backends.mps.is_available()), "cpu": 1}
    if name == "auto":
        return torch.device(next(kind for kind, count in counts.items() if count))
    if not re.fullmatch(r"(cpu|cuda|mps)(:(0|[1-9]\d?))?", str(name)):
        raise InputError(f"the device must be cpu, cuda, mps or auto, not {str(name)!r}")
    device = torch.device(name)
    count = counts[device.type]
    if (device.index or 0) >= count:
        cause = f"torch finds {count or 'no'} {device.type.upper()} device(s) on this machine"
        if device.type == "cuda" and not torch.backends.cuda.is_built():
            cause = f"torch {torch.__version__} was built without CUDA"
        raise InputError(f"the device {name} is not available: {cause}. Give --device cpu or auto")
    return device


def has_bfloat16(device: str) -> bool:
    """Whether training may use bfloat16. Emulated, it is ten times slower than float32."""
    if device == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
