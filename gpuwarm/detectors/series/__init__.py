"""Rules that look at a single run, or at the mean across runs."""
