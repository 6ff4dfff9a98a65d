import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_MODEL_CATALOG_URI"] = ""
os.environ.pop("MLFLOW_TRACKING_URI", None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of published data (hardware/, qasmbench/), which the project does not ship."""
    folder = os.environ.get("ZNE_EXP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("ZNE_EXP_DATA does not name the folder of published data")
    return Path(folder).resolve()
