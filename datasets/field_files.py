"""Made-up shots in the formats of crews' instruments, written without fbpick's readers."""

import struct
import warnings

import h5py
import made_up
import numpy as np
import segyio

SHOT_TIME = np.datetime64("2024-05-17T10:00:05.1234")


def segyio_file(path, traces, headers, code=5, endian="big", extended=0, **binary):
    """A SEG-Y file from segyio. ``headers`` gives each trace's value of some fields, by name."""
    spec = segyio.spec()
    spec.format, spec.endian, spec.ext_headers = code, endian, extended
    spec.tracecount, spec.samples = len(traces), np.arange(traces.shape[1])
    headers = {"TRACE_SAMPLE_INTERVAL": 250, "TRACE_SAMPLE_COUNT": traces.shape[1]} | headers
    values = {getattr(segyio.TraceField, n): np.resize(v, len(traces)) for n, v in headers.items()}
    with segyio.create(str(path), spec) as file:
        file.bin.update(**{"hdt": int(values[117][0]), "rev": 1} | binary)
        for number in range(extended):
            file.text[number + 1] = b"C" * 3200
        for number, trace in enumerate(traces):
            file.header[number] = {byte: round(v[number]) for byte, v in values.items()}
            file.trace[number] = np.ascontiguousarray(trace, file.dtype)
    return path


def as_revision_2(raw, extensions=None, trailers=0, gap=0):
    """A big-endian file of floats from `segyio_file`, with the additions of revision 2.

    ``extensions`` gives each trace's doubles in its first extension, by their byte.
    """
    head, size = bytearray(raw[:3600]), 240 + 4 * struct.unpack_from(">H", raw, 3220)[0]
    traces = [raw[start : start + size] for start in range(3600, len(raw), size)]
    head[3296:3300], head[3500:3502] = b"\1\2\3\4", b"\2\0"
    struct.pack_into(">I2x2Qi", head, 3506, bool(extensions), len(traces), 3600 + gap, trailers)
    for number, trace in enumerate(traces if extensions else []):
        block = bytearray(232) + b"SEG00001"
        for byte, values in extensions.items():
            struct.pack_into(">d", block, byte - 1, values[number])
        traces[number] = trace[:240] + block + trace[240:]
    return bytes(head) + bytes(gap) + b"".join(traces) + b"((SEG: EndText))".ljust(3200) * trailers


def seg2_line(folder, table, strings=lambda shot, row: [], unit=None, **waves):
    """A SEG-2 file for each shot, from 101.dat. With a ``unit``, the headers have positions."""
    folder.mkdir(parents=True, exist_ok=True)
    for shot, gather in enumerate(made_up.gathers(table, **waves)):
        headers = []
        for row, (source, receiver) in enumerate(
            zip(gather.sources, gather.receivers, strict=True)
        ):
            places = [f"SOURCE_LOCATION {source[0]}", f"RECEIVER_LOCATION {receiver[0]}"]
            headers += [[f"SAMPLE_INTERVAL {gather.dt}", *places * bool(unit), *strings(shot, row)]]
        content = made_up.seg2_bytes(gather.traces, headers, [f"UNITS {unit or 'METERS'}"])
        (folder / f"{101 + shot}.dat").write_bytes(content)
    return folder


def block(size, fields):
    """A header with some fields, each given in hexadecimal by its first byte."""
    raw = bytearray(size)
    for byte, text in fields.items():
        raw[byte - 1 : byte - 1 + len(text) // 2] = bytes.fromhex(text)
    return bytes(raw)


def segd_bytes(traces, n_samples, code=8058, revision=1, record=7, sensors=None, gain=0):
    """A SEG-D record of traces that are encoded already, 0.5 ms a sample from 4 ms after the shot.

    The shot is at station 100.5, and the receivers count from 101. ``gain`` is a power of two.
    """

    count, more = len(traces), 2 * bool(revision)
    raw = block(32, {1: f"{record:04}{code}", 11: f"24{more}138100005", 23: "08", 28: "0101"})
    if revision:
        raw += block(32, {11: f"{revision:02}00", 19: "02", 32: "02" if revision == 3 else "00"})
        raw += block(32, {4: "0000010000", 9: "0000648000", 32: "16" if revision == 3 else "00"})
    if revision == 3:
        numbers = struct.pack(">2iIf", 4000, 4000 + 500 * n_samples, n_samples, 2.0**gain).hex()
        raw += block(96, {1: "01000110" + numbers, 21: f"{count:06x}0001f4"})
    else:
        raw += block(32, {1: f"01010002{2 + n_samples // 4:04x}00{4 * gain:02x}{count:04}10"})
    for number, samples in enumerate(traces):
        raw += block(20, {1: f"{record:04}0101{number + 1:04}", 10: f"{bool(revision):02}"})
        length = {25: f"{n_samples:08x}"} if revision == 3 else {8: f"{n_samples:06x}"}
        kind = {21: f"{sensors[number]:02x}"} if sensors else {}
        raw += block(32, {1: f"000001{101 + number:06x}"} | length | kind) * bool(revision)
        raw += samples
    return raw


def rg16_bytes(slices, starts=None):
    """A Fairfield node's file of 2 ms samples ``[slice, sample]``.

    The slices follow on from 10:00:04 on the day of `SHOT_TIME`, unless ``starts`` gives seconds.
    """
    count, n_samples = slices.shape
    starts = 0.002 * n_samples * np.arange(count) if starts is None else starts
    raw = block(32, {1: "00018058", 11: "241138100004", 17: "20", 23: "20", 28: "0101000300"})
    raw += block(32, {11: "0106"}) + block(32, {1: f"01010000{n_samples:04x}0000{count:04}10"})
    raw += block(96, {5: "00000457", 49: f"{count:08x}"})
    zero = (SHOT_TIME.astype("M8[s]") - 1).astype("M8[us]").astype(int)
    for number, (samples, start) in enumerate(zip(slices, starts, strict=True)):
        raw += block(20, {1: f"00010101{number + 1:04}", 10: "0a"})
        raw += block(
            320, {1: f"00000100006501{n_samples:06x}", 65: f"{zero + round(1e6 * start):016x}"}
        )
        raw += samples.astype(">f4").tobytes()
    return raw


def node_stream(table, dt=0.0005, every=3.0, errors=None, noise=0.01):
    """What a node at each receiver records of shots fired ``every`` few seconds, and their times.

    ``errors`` gives the clock errors of some nodes, in seconds, by their number from 1.
    """
    with warnings.catch_warnings(action="ignore"):
        import obspy

    rng, stream = np.random.default_rng(0), obspy.Stream()
    start = obspy.UTCDateTime(str(SHOT_TIME.astype("M8[s]"))) - 2
    lead = obspy.UTCDateTime(str(SHOT_TIME)) - start
    clock = np.arange(0, lead + every * table["shot"].max(), dt)
    for number, (_, rows) in enumerate(table.groupby("receiver_x"), 1):
        samples = noise * rng.standard_normal(len(clock))
        for arrival in lead + every * (rows["shot"] - 1) + rows["time_s"]:
            lag = ((clock - arrival - (errors or {}).get(number, 0)) / 0.012).clip(0, 99)
            samples += np.sin(2 * np.pi * lag) * 6 * lag * np.exp(-2.2 * lag)
        stats = {"station": f"{100 + number}", "channel": "DPZ", "starttime": start, "delta": dt}
        stream += obspy.Trace((1e5 * samples).astype(np.int32), stats)
    steps = np.timedelta64(round(1e3 * every), "ms") * np.arange(table["shot"].max())
    return stream, SHOT_TIME + steps


def hardpicks_file(path, table, gathers, pegs, label_field):
    """A survey in the HDF5 layout of the hardpicks benchmark, 305 m above the sea."""
    columns = {
        "SHOTID": table["shot"],
        "SHOT_PEG": table["shot"],
        "REC_PEG": pegs,
        "SAMP_RATE": round(1e6 * gathers[0].dt),
        "COORD_SCALE": -100,
        "HT_SCALE": 10,
        **{f"SOURCE_{axis.upper()}": 100 * table[f"source_{axis}"] for axis in "xy"},
        **{f"REC_{axis.upper()}": 100 * table[f"receiver_{axis}"] for axis in "xy"},
        **dict.fromkeys(["SOURCE_HT", "REC_HT"], 3050),
        **dict.fromkeys(["SPARE1", "SPARE2"], 0),
        label_field: 1e3 * table["time_s"],
    }
    with h5py.File(path, "w") as file:
        group = file.create_group("TRACE_DATA/DEFAULT")
        group["data_array"] = np.vstack([gather.traces for gather in gathers])
        for key, values in columns.items():
            group[key] = np.broadcast_to(values, len(table))[:, None]
    return path
