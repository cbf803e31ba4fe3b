"""The built-in rules and their tests, as data."""
