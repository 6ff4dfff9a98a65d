"""Folding and twirling a compiled circuit gate by gate."""
