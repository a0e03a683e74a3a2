"""The rule that every reading is held to, whichever layout's reader made it.

Each number in a file is a figure under its own period and name, or else something that can be
named: a code, a weight, a total, a footnote. Two statements of a period must agree. Anything else
is refused, with the cell and a setting that leaves it out.

`wide` accounts for the lines of a wide table and `outside` for what lies in no table. `statements`
compares periods, and `titles` reads the headings of blocks and sheets.
"""
