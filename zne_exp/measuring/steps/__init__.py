"""The steps that turn one compiled circuit into all that is run. `sequence.py` puts them in order."""
