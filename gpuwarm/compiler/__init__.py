"""Compiles a model to a program that every back end can run.

`tracing` runs the model's `init` and `step` on placeholder arrays, and records a `graph` of scalar operations.
`lowering` turns the graph into a `program` for a register machine. The back ends receive it as a `kernel`.
"""
