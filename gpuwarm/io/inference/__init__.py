"""Infers the roles of a table's columns, and its layout, where no file format states them.

Each rule is a short function. A column's values count for more than its name. If two readings remain that would give
different answers, the table is refused, and the error names the option that chooses between them.
"""
