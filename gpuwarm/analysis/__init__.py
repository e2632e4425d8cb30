"""Sets up a run, and detects, studies, estimates or compares."""
