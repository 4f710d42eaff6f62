import made_up
import numpy as np
import pandas as pd
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from shots import write_shots

import fbpick
from fbpick import InputError, read_picks
from fbpick.core.table import POSITIONS, is_kept
from fbpick.io.picks import write_picks

TABLE = made_up.in_gradient(made_up.line(6, 2.5, every=3), noise=1e-4)
VALUES = [*POSITIONS, "time_s"]
SGT = "3 # sensors\n#x y\n0 10\n2 11\n4 12\n2\n#s g t\n1 2 0.004\n1 3 0.008\n"
SAMPLES = {
    "a.csv": TABLE.to_csv(index=False),
    "a.sgt": SGT,
    "a.vs": "1996 0 3.0\n0 1 2\n-1 2 0\n0 2.5 1\n2 7.5 1\n0 0\n",
    "a.eas": "title\n6\nSx\nSy\nSz\nRx\nRy\nRz\n0 2 5 1 39.9 0.8\n0 2 5 2 38 0.8\n",
    "tx.in": "     5.070     1.000     0.000         0\n     5.199     0.043     0.025         1\n",
    "vel.txt": "#\tDepth\tTVD SS\tOWT(sec)\n#\t507.1\t486.0\t0.3201\t522.3\t501.2\t0.3277\n",
}
SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: ("Line 7, day 2\n\n" + text).encode(),
    "capitals": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\r\n,,,\r\n").encode(),
}


def test_every_published_file_of_first_breaks(data):
    counts = {
        "pygimli/koenigsee.sgt": 714,
        "alpine_permafrost/rst.data": 595,
        "alpine_permafrost/MCO2007-07-13_tt.txt": 287,
        "refrapy/pick_comp.vs": 120,
        "seisimager_vs/shot1.vs": 24,
        "soda_lakes_3d/picks_20220714T104939.pck": 10935,
        "arrenaes_crosshole_gpr/AM13_data.eas": 702,
        "checkshot_boreas1/Boreas1_vel.txt": 212,
    }
    patterns = ("*/*.sgt", "*/*.vs", "*/*.eas", "*/tx*.in", *counts)
    for path in {path for pattern in patterns for path in (data / "picks").glob(pattern)}:
        table = read_picks(path)
        good = table[is_kept(table)]
        assert len(good) == counts.get(f"{path.parent.name}/{path.name}", len(good)) > 20
        assert np.isfinite(good[VALUES]).all(axis=None)


@pytest.mark.parametrize("suffix", [".csv", ".sgt", ".vs"])
@given(
    st.lists(
        st.tuples(st.integers(0, 10**9), st.integers(0, 10**9), st.integers(1, 10**7)), min_size=1
    )
)
def test_round_trips_lose_nothing(tmp_path, suffix, rows):
    table = pd.DataFrame(
        np.array(rows) / [1e3, 1e3, 1e7], columns=["source_x", "receiver_x", "time_s"]
    )
    table = fbpick.core.table.standardise(table.assign(source_z=0.0, receiver_z=0.0))
    write_picks(table, tmp_path / f"a{suffix}")
    found, true = (
        t[VALUES].round(9).sort_values(VALUES) for t in (read_picks(tmp_path / f"a{suffix}"), table)
    )
    np.testing.assert_allclose(found, true, atol=1e-9)


@pytest.mark.parametrize("way", SAVED)
def test_tables_as_spreadsheets_save_them(tmp_path, way):
    (tmp_path / "a.csv").write_bytes(SAVED[way](TABLE[TABLE.columns[::-1]].to_csv(index=False)))
    np.testing.assert_allclose(read_picks(tmp_path / "a.csv")[VALUES], TABLE[VALUES])


@pytest.mark.parametrize("name", SAMPLES)
@given(place=st.integers(0, 160), junk=st.text(' 019.,;-\n#e"/\0é', max_size=5), cut=st.booleans())
def test_damaged_text_gives_a_result_or_our_error(tmp_path, name, place, junk, cut):
    text = SAMPLES[name]
    (tmp_path / name).write_text(text[:place] + junk + ("" if cut else text[place + 2 :]))
    try:
        assert "time_s" in read_picks(tmp_path / name)
    except InputError as error:
        assert name in str(error)


@pytest.mark.parametrize(
    ("old", "new", "column", "values"),
    [
        ("#x y", "#x depth", "receiver_z", [-11, -12]),
        ("#s g t\n1 2 0.004\n1 3 0.008", "#g s t/ms\n2 1 4\n3 1 8", "time_s", [0.004, 0.008]),
        ("0.004", "0", "status", ["rejected", "picked"]),
        ("0.004", "-1", "status", ["rejected", "picked"]),
        ("1 3 0.008", "1 2 0.005", "receiver_x", [2, 2]),
    ],
)
def test_sgt_variants(tmp_path, old, new, column, values):
    (tmp_path / "a.txt").write_text(SGT.replace(old, new))
    assert read_picks(tmp_path / "a.txt")[column].tolist() == values


def test_a_row_of_totals_is_not_a_pick(tmp_path):
    (tmp_path / "a.csv").write_text("file,time_s\na,0.01\nb,0.02\nTotal,0.03\n")
    with pytest.raises(InputError, match="line 4: remove this row of totals"):
        read_picks(tmp_path / "a.csv")


def test_a_long_table_reads_alike_by_the_quick_and_the_careful_way(tmp_path):
    write_picks(made_up.in_gradient(made_up.line(96)), tmp_path / "a.csv")
    text = (tmp_path / "a.csv").read_text()
    (tmp_path / "b.csv").write_text(text + "\n\n")
    pd.testing.assert_frame_equal(read_picks(tmp_path / "a.csv"), read_picks(tmp_path / "b.csv"))
    (tmp_path / "a.csv").write_text("pickd".join(text.rsplit("picked", 1)))
    with pytest.raises(InputError, match="line 2376: status"):
        read_picks(tmp_path / "a.csv")


def test_a_sensor_out_of_range_names_its_line(tmp_path):
    (tmp_path / "a.sgt").write_text(SGT.replace("1 3", "1 4"))
    with pytest.raises(InputError, match="a.sgt, line 9: g must be a sensor number from 1 to 3"):
        read_picks(tmp_path / "a.sgt")


def test_milliseconds_are_named_or_noticed(tmp_path):
    table = made_up.in_gradient(made_up.line(12))
    table.assign(time_ms=1e3 * table.pop("time_s")).to_csv(tmp_path / "a.csv")
    assert read_picks(tmp_path / "a.csv")["time_s"].max() < 0.1
    (tmp_path / "a.csv").write_text((tmp_path / "a.csv").read_text().replace("time_ms", "time_s"))
    assert "in seconds" in fbpick.info(tmp_path / "a.csv")["warnings"][0]
    assert read_picks(tmp_path / "a.csv", "ms")["time_s"].max() < 0.1


@pytest.mark.parametrize("name", ["=SUM(A1).sgy", "@x", "-a", "'=b"])
def test_names_cannot_become_formulas(tmp_path, name):
    write_picks(TABLE.assign(file=name), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1].startswith("'" + name)
    assert read_picks(tmp_path / "a.csv")["file"][0] == name


def test_picks_go_into_header_words_and_back(tmp_path):
    records = write_shots(made_up.gathers(TABLE), tmp_path / "line.sgy")
    before, place = records.read_bytes(), {"byte": 233, "time_unit": "us"}
    write_picks(TABLE, tmp_path / "a.csv")
    fbpick.convert(tmp_path / "a.csv", tmp_path / "b.sgy", records=records, **place)
    with segyio.open(tmp_path / "b.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(file.attributes(233)[:], 1e6 * TABLE["time_s"], atol=0.5)
    fbpick.convert(tmp_path / "b.sgy", tmp_path / "c.csv", **place)
    np.testing.assert_allclose(read_picks(tmp_path / "c.csv")[VALUES], TABLE[VALUES], atol=1e-6)
    with pytest.raises(InputError, match="never changed"):
        fbpick.convert(tmp_path / "a.csv", records, records=records, **place)
    assert records.read_bytes() == before


@pytest.mark.parametrize("note", ["é", "€5", "µs", "“wet”", "日本"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_lone_note_keeps_its_letters(tmp_path, note, encoding):
    note = note.encode(encoding, "replace").decode(encoding)
    minus = "-" if encoding == "cp1252" else "\u2212"
    text = f"source_x,receiver_x,time_s,notes\n{minus}20,0,0.01,{note}\n" + "0,4,0.02,\n" * 30
    (tmp_path / "picks.csv").write_bytes(text.encode(encoding))
    assert read_picks(tmp_path / "picks.csv").loc[0, ["source_x", "notes"]].tolist() == [-20, note]
