import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import zne_exp

FILES = {
    "constants.py": "STEP = 1\n",
    "helpers.py": """from numba import njit
from zne_exp.constants import STEP
@njit
def helper(x):
    return x + STEP
""",
    "kernels.py": """from numba import types
from zne_exp import helpers
from zne_exp.support.jit import compiled
@compiled(types.int64(types.int64))
def kernel(x):
    return 10 * helpers.helper(x)
print(kernel(1), "cached" if kernel.stats.cache_hits else "compiled")
""",
    "unrelated.py": "STEP = 1\n",
    "__init__.py": "",
}


@pytest.fixture
def package(tmp_path):
    """A small package around the real `support`, with a kernel whose helper has a constant from afar."""
    source, copy = Path(zne_exp.__file__).parent, tmp_path / "site/zne_exp"
    shutil.copytree(source / "support", copy / "support", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in FILES.items():
        (copy / name).write_text(text)
    return copy


def run(package):
    command = [sys.executable, "-B", "-m", "zne_exp.kernels"]
    variables = {"ZNE_EXP_USER_CACHE": str(package.parents[1] / "cache")}
    return subprocess.check_output(command, cwd=package.parent, env=os.environ | variables, text=True).split()


def edit(file, old, new):
    file.write_text(file.read_text().replace(old, new))


def test_an_edit_to_any_source_of_a_kernel_takes_effect_with_a_warm_cache(package):
    assert run(package) == ["20", "compiled"]
    edit(package / "unrelated.py", "1", "2")
    assert run(package) == ["20", "cached"]
    edit(package / "helpers.py", "x + STEP", "x - STEP")
    assert run(package) == ["0", "compiled"]
    edit(package / "constants.py", "1", "5")
    assert run(package) == ["-40", "compiled"]


def test_a_copy_elsewhere_shares_the_cache_and_a_damaged_file_is_replaced(package, tmp_path):
    copy = shutil.copytree(package, tmp_path / "elsewhere/zne_exp")
    files = set(package.rglob("*"))
    assert [run(package), run(copy)] == [["20", "compiled"], ["20", "cached"]]
    assert set(package.rglob("*")) == files
    (kernel,) = tmp_path.glob("cache/kernels/*")
    kernel.write_bytes(kernel.read_bytes()[:1000])
    assert run(copy) == ["20", "compiled"]


def test_kernels_run_where_nothing_is_writable(package, tmp_path):
    (tmp_path / "cache").touch()  # Not even root can make a folder where a file is.
    assert run(package) == ["20", "compiled"]
