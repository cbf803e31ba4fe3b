"""The pages' contents, as plain data."""
