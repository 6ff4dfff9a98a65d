"""The measurements table, its store, and readers for users' files."""
