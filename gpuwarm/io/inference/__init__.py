"""The roles of a table's columns and its layout, where no format states them.

Each rule is a short function. Evidence in the values outranks a name, and where two readings remain that would give
different answers, the table is refused with the flag that settles it.
"""
