"""Turns a model into a program that every back end runs.

`tracing` runs the model's `init` and `step` on stand-in arrays, and so builds a `graph` of scalar operations.
`lowering` turns the graph into a `program` for a register machine, and a `kernel` hands that to the back ends.
"""
