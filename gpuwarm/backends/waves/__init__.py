"""The operations that work through a whole wave and return only a summary: the sequential search and the reductions.

Each back end inherits them from a module of its own: `reference`, `native`, or `backends.cuda.waves`.
"""
