"""Critical values, variance estimators and intervals."""
