"""The sample formats of SEG-Y. SEG-D shares some of them."""

import numpy as np

IBM, FIXED_POINT, IEEE = 1, 4, 5
# For each format code: signed, unsigned or floating, and the bytes in a sample.
SAMPLE_TYPES = {IBM: "u4", 2: "i4", 3: "i2", FIXED_POINT: "u4", IEEE: "f4", 6: "f8", 7: "i3"}
SAMPLE_TYPES |= {8: "i1", 9: "i8", 10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}


def sample_bytes(code: int) -> int:
    """The size of one sample."""
    return int(SAMPLE_TYPES[code][1])


def decode(raw: np.ndarray, code: int, order: str) -> np.ndarray:
    """The float32 values of contiguous bytes ``[..., byte]``, in the byte order ``>`` or ``<``."""
    kind = SAMPLE_TYPES[code]
    if kind[1] == "3":
        padded = np.zeros((*raw.shape[:-1], raw.shape[-1] // 3, 4), np.uint8)
        padded[..., :3] = raw.reshape(*padded.shape[:-1], 3)[..., :: 1 if order == ">" else -1]
        return (padded.view(f">{kind[0]}4")[..., 0] >> 8).astype(np.float32)
    words = raw.view(order + kind)
    with np.errstate(over="ignore", invalid="ignore"):
        return _from_ibm(words) if code == IBM else words.astype(np.float32)


def _from_ibm(words: np.ndarray) -> np.ndarray:
    """A sign, a power of 16 in excess 64, and a 24-bit fraction."""
    words = words.astype(np.uint32)
    power = 4 * ((words >> 24) & 0x7F).astype(np.int32) - 280
    magnitude = np.ldexp((words & 0xFFFFFF).astype(np.float32), power)
    return np.where(words >> 31, -magnitude, magnitude)
