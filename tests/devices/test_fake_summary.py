import shutil

import pytest

from zne_exp import InputError
from zne_exp.devices import fake_summary
from zne_exp.devices.fakes import fake_device

recall = fake_summary._cached.__wrapped__
SNAPSHOT = "fake_provider/backends/manila"


@pytest.fixture
def reads(tmp_path, monkeypatch):
    """List the devices that are read in full. The snapshot that is watched is a copy, in tmp_path."""
    folder, from_device, names = fake_summary._folder, fake_summary._from_device, []
    shutil.copytree(folder("qiskit_ibm_runtime") / SNAPSHOT, tmp_path / SNAPSHOT)
    shutil.copy(folder("qiskit_ibm_runtime") / "VERSION.txt", tmp_path)
    monkeypatch.setattr(fake_summary, "_folder", lambda name: tmp_path if "runtime" in name else folder(name))
    monkeypatch.setattr(fake_summary, "_from_device", lambda name: names.append(name) or from_device(name))
    monkeypatch.setenv("ZNE_EXP_USER_CACHE", str(tmp_path / "kept"))
    return names


@pytest.mark.parametrize("changed", [f"{SNAPSHOT}/props_manila.json", "VERSION.txt", "kept/devices/*"])
def test_a_summary_is_kept_until_it_is_outdated_or_damaged(reads, tmp_path, changed):
    true = (5, fake_device("fake_manila").fingerprint)
    assert [recall("fake_manila"), recall("fake_manila"), len(reads)] == [true, true, 1]
    (file,) = tmp_path.glob(changed)
    file.write_text(file.read_text() + "1")
    assert (recall("fake_manila"), len(reads)) == (true, 2)


def test_with_no_place_to_keep_it_or_no_such_device_the_package_is_asked(reads, tmp_path):
    (tmp_path / "kept").touch()
    assert recall("fake_manila").num_qubits == 5
    with pytest.raises(InputError, match="no fake device 'fake_manilla'"):
        recall("fake_manilla")
