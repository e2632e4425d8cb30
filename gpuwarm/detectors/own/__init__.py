"""The user's own truncation rules and two-sample tests."""
