"""The user's own circuits: OpenQASM 2 and 3 and QPY, in a file, a folder or a zip archive."""
