import shutil
from pathlib import Path

import nbformat
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_example_notebook_goes_from_a_molecule_to_its_figures(tmp_path, store):
    shutil.copytree(EXAMPLES / "h2", tmp_path / "h2")
    notebook = nbformat.read(EXAMPLES / "h2_energy_curve.ipynb", as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 2
    assert sum("Estimate [95% range]" in data.get("text/html", "") for data in shown) == 2
    assert outputs[-1]["text"].startswith("# Methods")
    assert list(tmp_path.glob("outputs/*/*/plots/for_a_column.pdf"))
