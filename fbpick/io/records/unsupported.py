"""Formats that are known and not read, so that a refusal can name them."""

from pathlib import Path

from fbpick.io.records.segd_layout import is_multiplexed

_EXPORT = "export it as SEG-Y or SEG-2"
_FROM_PYTHON = (
    "which has no headers to give its sample interval or its positions. Load it in Python, and "
    "give the array to fbpick.Survey.from_array"
)
_WITH_OBSPY = "; read it with ObsPy, and give the Stream to fbpick.Survey"
_BY_SIGNATURE = {
    b"\x93NUMPY": f"a NumPy array, {_FROM_PYTHON}",
    b"MATLAB": f"a MATLAB file, {_FROM_PYTHON}",
    b"TDSm": f"a LabVIEW TDMS file; {_EXPORT}",
    b"RIFF": f"a WAV file{_WITH_OBSPY}",
    b"MS\x03": "miniSEED 3; convert it to miniSEED 2",
    b"000001V ": f"a full SEED volume{_WITH_OBSPY}",
    b"WID2": f"a GSE2 file{_WITH_OBSPY}",
    b"\x1f\x8b": "a gzip archive; unpack it",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"Rar!": "a RAR archive; unpack it",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
}
# These have no signature.
_BY_SUFFIX = {
    ".npz": f"a NumPy archive, {_FROM_PYTHON}",
    ".zip": "a ZIP archive; unpack it",
    ".tar": "a tar archive; unpack it",
    ".ph5": "a PH5 archive; export its shots as SEG-Y",
    ".asdf": f"an ASDF file{_WITH_OBSPY}",
    ".gcf": f"a Güralp GCF file{_WITH_OBSPY}",
    ".rt130": f"a REF TEK 130 file{_WITH_OBSPY}",
    ".dld": "a raw SmartSolo download; export it as SEG-D or miniSEED",
    ".dzt": f"a GSSI radar file; {_EXPORT}",
    ".dt1": f"a Sensors & Software radar file; {_EXPORT}",
    **dict.fromkeys((".rd3", ".rd7"), f"a MALÅ radar file; {_EXPORT}"),
    **dict.fromkeys((".sg1", ".seg1"), f"a SEG-1 file; {_EXPORT}"),
    ".segb": f"a SEG-B file; {_EXPORT}",
    ".rsf": f"a Madagascar file; {_EXPORT}",
}


def known_but_unread(path: Path, head: bytes) -> str | None:
    """What a file that starts with these bytes is, and what to do with it, if that is known."""
    if is_multiplexed(head):
        return f"multiplexed SEG-D; {_EXPORT}"
    found = (what for signature, what in _BY_SIGNATURE.items() if head.startswith(signature))
    return next(found, _BY_SUFFIX.get(path.suffix.lower()))
