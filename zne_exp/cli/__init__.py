"""The command line. Hydra's configs stop here."""
