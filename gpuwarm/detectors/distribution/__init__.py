"""The published methods that test whole distributions across replications."""
