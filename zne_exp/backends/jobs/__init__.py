"""Running circuits on a device that we do not simulate, so that nothing is lost or bought twice.

`backend.JobBackend` turns experiments into circuits, and `runner.JobRunner` gets their counts from the ledger
or from jobs. All that differs between vendors is behind `transport.Transport`.
"""
