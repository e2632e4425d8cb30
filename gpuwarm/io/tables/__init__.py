"""Parsing: text, spreadsheets and DataFrames become tables of typed cells. No column has a role yet."""
