import gc

import pytest

from zne_exp.cli import collector


def test_full_collections_resume_after_start_up(monkeypatch):
    def collect(start_up):
        monkeypatch.setattr(collector, "_START_UP", start_up)
        gc.collect(0)
        return gc.get_threshold(), len(gc.callbacks)

    usual = collect(0)  # Ends any pause that a command in this process began.
    assert collect(float("inf")) == usual
    collector.skip_needless_collections()
    collector.skip_needless_collections()
    assert gc.get_threshold()[2] > 10**6
    assert collect(0) == usual


def test_collections_resume_after_an_import_that_fails(monkeypatch):
    monkeypatch.setattr(collector, "_START_UP", float("inf"))
    with pytest.raises(ImportError), collector.importing():
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled()
