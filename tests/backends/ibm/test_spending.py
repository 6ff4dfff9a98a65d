"""Consent, the budget, and reusing what has been bought."""

import json
import re

import pandas as pd
import pyarrow.parquet as pq
import pytest

from zne_exp.backends import IBMDevice
from zne_exp.backends.ibm import service
from zne_exp.backends.lookup import as_backend
from zne_exp.support.errors import InputError


def test_the_qpu_time_is_stated_by_ibms_formula(ibm, study):
    with pytest.raises(InputError, match=r"add backend\.submit=true"):
        study(submit=False, shots_per_job=600_000, protocol={"shots": 100_000})
    (line,) = study.said
    stated = re.fullmatch(
        r"To submit to ibm_test: 2 job\(s\), 9 circuits, 900,000 shots, about (\d+) s of QPU time\.", line
    )
    # Each shot has 250 us of delay, 5.35 us of readout, and 1 to 5 CX gates of 0.3 to 0.6 us.
    assert 4 + 0.9 * 256 <= int(stated[1]) <= 4 + 0.9 * 258
    assert not ibm.accepted
    assert not list(study.cache_dir.glob("hardware/*/*/*"))


def test_what_is_stored_needs_no_connection(ibm, study, monkeypatch):
    first = study("XI")
    monkeypatch.setattr(service, "open_service", lambda *_: pytest.fail("It connected."))
    pd.testing.assert_frame_equal(study("XI", submit=False), first)
    assert study.campaign.tables()["Layouts"][0]["Circuit"] == "ghz_2"
    assert len(study("XI", submit=False, protocol={"readout_correction": True})) == 9


@pytest.mark.parametrize("finished", [True, False])
def test_more_repetitions_buy_only_the_new_ones(ibm, study, finished):
    protocol = {"scale_factors": (1.0, 1.5, 2.0), "repetitions_per_fold": 2, "folding": "paper"}
    if finished:
        study(protocol=protocol)
    else:
        ibm.events["polling"] = [KeyboardInterrupt()]
        with pytest.raises(KeyboardInterrupt):
            study(protocol=protocol)
    assert len(study(protocol=protocol | {"repetitions": 5}, shots_per_job=900)) == ibm.circuits_bought == 15


def test_fewer_factors_are_free_and_more_are_measured_together(ibm, study):
    ibm.events["polling"] = [KeyboardInterrupt()]
    with pytest.raises(KeyboardInterrupt):
        study()
    assert len(study(protocol={"scale_factors": (1.0, 5.0)}, submit=False)) == 6
    assert len(study(submit=False)) == ibm.circuits_bought == 9
    assert len(study(protocol={"scale_factors": (1.0, 3.0, 7.0)})) == 9
    assert ibm.circuits_bought == 18
    assert any(line.startswith("6 of those circuits were sent before") for line in study.said)


def test_a_layout_stays_fixed_until_a_new_attempt(ibm, study):
    def qubits(job):
        circuit = job.decoded()[0].items[0].circuit
        return {circuit.find_bit(qubit).index for item in circuit.data for qubit in item.qubits}

    once = {"repetitions": 1}
    study(protocol=once)
    worn = min(qubits(ibm.accepted[0]))
    ibm.recalibrate(worn, readout_error=0.06)
    study("X", protocol=once)
    assert f"uses qubit {worn}, which the calibration filter would now drop" in study.warned[0]
    ibm.recalibrate(worn, readout_error=1)
    with pytest.raises(InputError, match=r"now reports as broken\. backend\.attempt=2"):
        study("Y", protocol=once)
    study(protocol=once, attempt=2)
    first, same, afresh = map(qubits, ibm.accepted)
    assert first == same
    assert worn not in afresh


def test_raw_counts_and_the_calibration_are_kept(ibm, study):
    table = study("XI", protocol={"repetitions": 1})
    folder = study.cache_dir / "hardware" / "ibm_test"
    (record,) = (json.loads(path.read_text()) for path in folder.glob("jobs/*"))
    (job,) = ibm.accepted
    assert (record["job_id"], job.read()["tags"]) == (job.job_id(), ["zne_exp", record["tag"]])
    assert [circuit["scale_factor"] for circuit in record["circuits"]] == table["scale_factor"].tolist()
    rows = pq.read_table(folder / "counts" / f"{record['tag']}.parquet").to_pandas()
    kept = [dict(zip(part["bitstring"], part["count"], strict=True)) for _, part in rows.groupby("circuit")]
    assert kept == [item.data.bits.get_counts() for item in job.result()]
    snapshot = json.loads((folder / "calibrations" / f"{record['calibration']}.json").read_text())
    assert snapshot["properties"]["qubits"][0][0]["value"] == ibm.calibration["qubits"][0][0]["value"]


def test_the_python_interface_needs_a_store():
    device = IBMDevice(name="ibm_kingston", submit=True)
    assert as_backend(device, has_store=True) is device
    with pytest.raises(InputError, match="pass cache_dir"):
        as_backend(device, has_store=False)
