"""Turns a model's NumPy code into a graph. `tracer` is the way in, and `arrays` explains the method."""
