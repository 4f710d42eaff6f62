"""The demultiplexed sample formats of SEG-D."""

import numpy as np

from fbpick.io.records import segy_samples

# The bits in a sample of each format.
SAMPLE_BITS = {8015: 20, 8022: 8, 8024: 16, 8036: 24, 8038: 32}
SAMPLE_BITS |= {8042: 8, 8044: 16, 8048: 32, 8058: 32, 8080: 64}
MULTIPLEXED = {code - 8000 for code in SAMPLE_BITS}
_AS_IN_SEGY = {8036: 7, 8038: 2, 8048: 1, 8058: 5, 8080: 6}
# Formats of a sign, an exponent and a fraction: the exponent's bits, and those of its base.
_GAIN_RANGED = {8022: (3, 2), 8024: (3, 2), 8042: (2, 4), 8044: (2, 4)}


def trace_bytes(code: int, n_samples: int) -> int:
    """The size of a trace's samples. Format 8015 packs four in ten bytes."""
    return 10 * -(-n_samples // 4) if code == 8015 else n_samples * SAMPLE_BITS[code] // 8


def decode(raw: np.ndarray, code: int) -> np.ndarray:
    """The float32 values of contiguous bytes ``[trace, byte]``, without their descaling factor."""
    if code in _AS_IN_SEGY:
        return segy_samples.decode(raw, _AS_IN_SEGY[code], ">")
    if code == 8015:
        groups = raw.view(">i2").reshape(len(raw), -1, 5).astype(np.int32)
        exponents = (groups[..., :1] >> np.array([12, 8, 4, 0], np.int32)) & 0xF
        fractions = groups[..., 1:] + (groups[..., 1:] < 0)  # They are in one's complement.
        return np.ldexp(fractions.astype(np.float32), exponents - 15).reshape(len(raw), -1)
    exponent_bits, base_bits = _GAIN_RANGED[code]
    words = raw.view(f">u{SAMPLE_BITS[code] // 8}").astype(np.int32)
    fraction_bits = SAMPLE_BITS[code] - 1 - exponent_bits
    negative, mask = words >> (SAMPLE_BITS[code] - 1) == 1, 2**fraction_bits - 1
    exponents = (words >> fraction_bits) & (2**exponent_bits - 1)
    # The formats of base 4 are in one's complement, and those of base 16 are not.
    fractions = np.where(negative & (base_bits == 2), ~words, words) & mask
    magnitudes = np.ldexp(fractions.astype(np.float32), base_bits * exponents - fraction_bits)
    return np.where(negative, -magnitudes, magnitudes)
