import os
import subprocess
import sys
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]


def test_the_wheel_runs_in_an_empty_folder_and_writes_nothing_into_itself(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    installed = set((tmp_path / "site").rglob("*"))
    (tmp_path / "empty").mkdir()
    (tmp_path / "lab.csv").write_text("scale_factor,value\n1,0.7\n2,0.6\n3,0.5\n")
    run = [
        sys.executable,
        "-m",
        "zne_exp",
        "measurements=../lab.csv",
        "model=poly1",
        "tracking.enabled=false",
    ]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "PYTHONDONTWRITEBYTECODE": "1"}

    output = subprocess.check_output(run, cwd=tmp_path / "empty", env=environment, text=True)

    assert "  lab   0.80 [" in output
    (folder,) = (tmp_path / "empty").glob("outputs/*/*/.hydra")
    assert str(tmp_path / "site/zne_exp/conf") in (folder / "hydra.yaml").read_text()
    assert (folder.parent / "report.html").exists()

    preset = [*run[:3], "+experiment=vqe_scan", "backend=depolarizing", "dry_run=true"]
    output = subprocess.check_output(preset, cwd=tmp_path / "empty", env=environment, text=True)
    assert "Circuits to mitigate 9 " in " ".join(output.split())
    assert set((tmp_path / "site").rglob("*")) == installed
