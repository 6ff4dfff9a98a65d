"""Reading grids of cells as people save them, for tables of measurements and for scans alike.

file       opening a user's file within limits, and speaking about its rows
delimited  text -> rows of cells, with the separator that reveals a header
grid       rows of cells -> a table of text, without blank rows and comments
cells      text -> numbers, however they are spelt

What a header looks like is for the caller to say.
"""
