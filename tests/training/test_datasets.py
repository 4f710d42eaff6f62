"""Datasets are fetched from a local server here. No test reaches a publisher."""

import hashlib
import lzma
import re
from dataclasses import replace
from urllib.parse import unquote, urlsplit

import h5py
import made_up
import numpy as np
import pandas as pd
import pytest
from field_files import hardpicks_file
from scipy.io import savemat

import fbpick
import training
from fbpick.core.table import POSITIONS
from training import datasets
from training.datasets import dataset, fetching, publishers
from training.datasets.fetching import files_of


def publish(server, url, content):
    path = server.folder / unquote(urlsplit(url).path)[1:]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def listing(*columns, style="%.6f", head=""):
    return (
        head
        + "".join(" ".join(style % v for v in row) + "\n" for row in zip(*columns, strict=True))
    ).encode()


def published_text(name, place, data):
    """The publisher's file where the reference data have it, or else their labels in its layout."""
    for original in data.glob(f"picks/*/{place.name}"):
        return original.read_bytes()
    folder = data / "surveys" / name
    labels = pd.read_csv(folder / "labels.csv")
    own = labels[labels["file"].str.startswith(place.stem.removesuffix("PELEHUE") + ".")]
    shot = pd.factorize(labels["file"], sort=True)[0] + 1
    if name.startswith("graphseg"):
        return listing(3.2 - 3 * own["channel"], 1e3 * own["time_s"]).replace(b"\n", b"\r\n")
    if name == "geostack":
        return listing(own["time_s"], head="Time\n")
    if name == "pelehue":
        far = place.name.startswith("10")
        return listing(
            own.sort_values("channel", ascending=not far)["time_s"] + (35 if far else 12)
        )
    if name == "cef-shear":
        x = labels["file"].str[8:-5].astype(float)
        return listing(x, 2 * labels["channel"] - 2, labels["time_s"], head="0 1 0.00377\n")
    if "picks" in place.name:
        rows = shot**0, shot, shot, labels["channel"], 0 * shot, 1e3 * labels["time_s"]
        return listing(*rows, head="Ensemble # SOURCE CHAN OFFSET FB_PICK\n")
    x = pd.read_csv(folder / "geometry.csv")["receiver_x"][:48]
    return (
        listing(range(1, 49), x, style="%g", head="Trace\tm\n")
        .replace(b".", b",")
        .replace(b" ", b"\t")
    )


def publish_survey(server, name, data):
    for url, place, _ in files_of(datasets.card(name)):
        record = data / "surveys" / name / place
        if place.suffix == ".mat":
            labels = pd.read_csv(data / "surveys" / name / "labels.csv")
            own = labels[labels["file"].str.startswith(f"str1{place.name[0]}")]
            clicks = np.column_stack([own["channel"], own["channel"], own["time_s"]])
            savemat(publish(server, url, b""), {"dat": clicks[::-1]})
        else:
            publish(
                server,
                url,
                record.read_bytes() if record.exists() else published_text(name, place, data),
            )


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in datasets.names()
        if datasets.card(name).recipe.get("convert") not in (None, "jena", "hardpicks")
    ],
)
def test_the_publishers_files_become_the_reference_survey(name, server, data, tmp_path):
    publish_survey(server, name, data)
    found, reference = (
        datasets.load(name, cache=tmp_path, mirror=server.url),
        data / "surveys" / name,
    )
    labels = pd.read_csv(reference / "labels.csv")
    labels["file"] = labels["file"].str.replace(r"\.np[yz]", ".sgy", regex=True)
    both = labels.merge(found.labels, on=["file", "channel"], how="outer", suffixes=("", "_found"))
    expected = both["sample"] / 1e3 if "sample" in both else both["time_s"]
    np.testing.assert_allclose(both.iloc[:, -1], expected, atol=1.1e-6, equal_nan=False)
    if (reference / "geometry.csv").exists():
        ours, theirs = found.survey.headers, fbpick.Survey(reference).headers
        is_labelled = ours.merge(labels, how="left")["time_s"].notna()
        columns = [*POSITIONS, "first_sample_s"]
        np.testing.assert_allclose(
            ours[columns][is_labelled], theirs[columns][is_labelled], atol=0.011
        )


def test_jenas_blows_are_stacked_as_the_reference_is(data, tmp_path):
    reference, published = data / "surveys/jena", tmp_path / "published"
    published.mkdir()
    (published / "205.dat").symlink_to(data / "surveys/jena-blows/records/205.dat")
    for number in range(206, 210):
        (published / f"{number}.dat").symlink_to(data / f"surveys/jena-blows/records/{number}.dat")
    geometry, labels = (pd.read_csv(reference / f"{name}.csv") for name in ("geometry", "labels"))
    places = [geometry.query(f"file == 'shot{n}.sgy'").iloc[:, -3:] for n in ("01", "32")]
    stations = pd.concat([places[0], places[1][-24:]]).set_axis(
        [f"GP1{n:03}" for n in range(1, 145)]
    )
    stations[::-1].to_csv(published / "geo_day.txt", header=False)
    rows = labels["file"].str[4:6].astype(int), labels["channel"], labels["time_s"]
    (published / "picks1_example.txt").write_bytes(listing(*rows))
    blows = datasets.card("jena").recipe["arguments"]["blows"]
    assert blows[26] == [205, 209] and len(blows) == 32
    publishers.jena(tmp_path, [[205, 209] if shot == 26 else [205, 205] for shot in range(32)])
    ours, theirs = fbpick.Survey(tmp_path), fbpick.Survey(reference)
    np.testing.assert_allclose(
        ours[26].traces, theirs[26].traces, atol=1e-6 * theirs[26].traces.max()
    )
    np.testing.assert_array_equal(ours.headers[POSITIONS], theirs.headers[POSITIONS])
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "labels.csv"), labels)


def test_a_wrong_file_is_refused_and_what_is_right_is_fetched_once(server, data, tmp_path, caplog):
    def load():
        return datasets.load("graphseg-2018", cache=tmp_path, mirror=server.url)

    publish_survey(server, "graphseg-2018", data)
    for pattern, message in (("303.dat", "SHA256 hash"), ("304.txt", "not the 54 that")):
        path = next(server.folder.rglob(pattern))
        path.write_bytes((right := path.read_bytes())[: right.index(b"\n", len(right) // 2) + 1])
        with pytest.raises(fbpick.InputError, match=message):
            load()
        path.write_bytes(right)
    caplog.set_level("INFO")
    assert not (tmp_path / "graphseg-2018").exists() and load().path == tmp_path / "graphseg-2018"
    server.requests.clear()
    assert len(load().labels) == 54 and not server.requests
    assert "Please cite: Robinson" in caplog.text


def test_the_splits_are_fixed_and_hold_whole_shots(data, monkeypatch):
    monkeypatch.setenv("FBPICK_DATA", str(data))
    splits = {
        split: datasets.load("refrapy-02", split) for split in ("train", "validation", "test")
    }
    files = {split: found.labels["file"].unique().tolist() for split, found in splits.items()}
    assert (files["test"], files["validation"]) == (["3.dat", "8.dat"], ["5.dat", "10.dat"])
    assert sum(len(found.labels) for found in splits.values()) == 207
    assert fbpick.evaluate(splits["test"])[0]["labels"] == len(splits["test"].labels)
    data = training.SurveyDataModule([splits["train"]], validate_on=[splits["validation"]])
    assert (len(data.panels.surveys[0].shots), len(data.held_out[0].shots)) == (5, 2)
    assert training.PanelDataset(datasets.load("cef-shear")).sample(0).cues == ("shear",)


def test_every_card_is_pinned_and_cited_and_the_shipped_weights_name_those_to_train_on():
    cards = [datasets.card(name) for name in datasets.names()]
    for card in cards:
        assert card.citation and card.licence
        assert all(re.search("/[0-9a-f]{40}/", url) for url, _, _ in files_of(card))
    shipped = fbpick.nn.from_pretrained().model_card
    labelled = set(shipped.fingerprints) - {"ashton", "bonn-summit", "danube", "refrapy-1996"}
    assert {card.name for card in cards if card.use == "train"} == labelled


def test_halfmile_is_unpacked_mended_and_cleaned(server, tmp_path, monkeypatch):
    pegs = [10032466, 10032467, 10151384, 10151382, 10151383, 10032468]
    receivers = [[10 * (k % 3), 50 * (k // 3), 0] for k in range(6)]
    table = made_up.in_gradient(made_up.pairs([[-5, 0, 0], [40, 0, 0]], receivers))
    path = hardpicks_file(tmp_path / "a.hdf5", table, made_up.gathers(table), pegs * 2, "SPARE1")
    card, content = datasets.card("halfmile"), path.read_bytes()
    listed = (
        b"Halfmile:\n  3:\n    ReceiverId: 10151382\n    ShotId: 2\nLalor:\n  0:\n    ShotId: 1\n"
    )
    publish(server, next(files_of(card))[0], listed)
    publish(server, card.recipe["url"], lzma.compress(content))
    with pytest.raises(fbpick.InputError, match="publisher's checksum"):
        datasets.load("halfmile", cache=tmp_path, mirror=server.url)
    url = server.url + urlsplit(card.recipe["url"]).path
    card = replace(card, recipe=card.recipe | {"md5": hashlib.md5(content).hexdigest(), "url": url})
    monkeypatch.setattr(dataset, "card", lambda _: card)
    found = datasets.load("halfmile", cache=tmp_path, mirror=server.url)
    assert found.survey[0].lines.tolist() == [1003] * 3 + [1015] * 3
    assert found.labels["channel"].tolist() == [*range(1, 10)]
    with h5py.File(found.path / "records/halfmile.hdf5") as file:
        assert file["TRACE_DATA/DEFAULT/REC_PEG"][[2, 5], 0].tolist() == [10032468, 10151384]
    assert not list(found.path.rglob("*.xz"))

    (local := tmp_path / "surveys/halfmile").mkdir(parents=True)
    monkeypatch.setenv("FBPICK_DATA", str(tmp_path))
    monkeypatch.setattr(fetching, "_GITHUB", server.url)
    path = path.rename(local / "Halfmile3D.hdf5")
    assert datasets.load("halfmile", cache=tmp_path / "other").labels.equals(found.labels)
    assert path.read_bytes() == content
