"""The user's function as a source: `function(seed, until)`, `function(seed, observations)` or `function(seed)`.

`signature` says how it is called, and `calls` calls it, in the process that `runner` chooses. From a few runs, `pilot`
makes one of the `plans`, by which `experiments` extends the replications. Each measure's `source` reads those.
"""
