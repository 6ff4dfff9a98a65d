"""Noise amplification by unitary folding of compiled circuits."""

from zne_exp.measuring.folding.folder import Folder, fold

__all__ = ["Folder", "fold"]
