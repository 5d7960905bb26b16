import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import pyomo_gpmhe as gm
from pyomo_gpmhe.model.file.writing import to_bytes


@pytest.fixture
def path(reference_model, tmp_path):
    reference_model.save(tmp_path / "plant.gpmhe")
    return tmp_path / "plant.gpmhe"


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    document = json.loads(members["model.json"])
    change(document, members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in {**members, "model.json": json.dumps(document)}.items():
            archive.writestr(name, data)


def test_a_loaded_model_estimates_the_same(reference_model, path):
    ours, loaded = (
        gm.Estimator(each).step({"y": 4.0}) for each in (reference_model, gm.load(path))
    )
    assert ours == loaded


def test_a_newer_file_asks_for_an_upgrade(path):
    rewrite(path, lambda document, _: document.update(version=99))
    with pytest.raises(gm.InputError, match="upgrade"):
        gm.load(path)


def test_a_model_without_training_points_is_refused(tank_model, tmp_path):
    region = replace(tank_model.region, points=tank_model.region.points[:0])
    replace(tank_model, region=region, calibration=None).save(tmp_path / "m.gpmhe")
    with pytest.raises(gm.InputError, match="no training points"):
        gm.load(tmp_path / "m.gpmhe")


def test_arrays_of_the_wrong_shape_are_refused(path):
    rewrite(path, lambda _, members: members.update({"arrays/5.npy": members["arrays/0.npy"]}))
    with pytest.raises(gm.InputError, match="damaged"):
        gm.load(path)


def test_damage_is_refused_or_harmless(path):
    good, random, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(150):
        data, at = (
            bytearray(good),
            len(good) - 1 - random.integers(len(good) if trial % 2 else 2000),
        )
        data[at] ^= 1 << random.integers(8)
        path.write_bytes(data if trial % 5 else data[:at])
        try:
            assert to_bytes(gm.load(path)) == good
        except gm.InputError:
            refused += 1
    assert refused > 90


def test_a_failed_save_leaves_the_old_file(reference_model, path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_bytes(b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(gm.InputError, match="No space"):
        reference_model.save(path)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [b"old"]
