"""The performance table: what each method did to the cut and the estimate, from the stored rows."""
