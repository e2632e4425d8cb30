"""A module for each type of result, named after it, which words and draws it.

Each has `summary(result)` for the terminal and notebooks, and `frame(result)` for `to_frame`. Where the result can
be drawn, it also has `PLOT_KINDS`, `picture(result, kinds)` and `page(result)`, which import Matplotlib when called,
and `call(result)`, which gives the name of its command and the options that only that command has. Where it can be
written as a table, it has the suffixes `TABLES` and `write_table(result, path)`.
"""
