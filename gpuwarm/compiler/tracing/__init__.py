"""Turns a model's NumPy code into a graph. `tracer` is the entry point, and `arrays` explains the method."""
