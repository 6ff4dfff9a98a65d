"""The costly half of the pipeline: compile, fold, execute and store what is not stored yet."""
