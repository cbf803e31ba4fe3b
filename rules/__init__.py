"""The rule engine, and the built-in rules as data. Touches no socket, clock or database."""
