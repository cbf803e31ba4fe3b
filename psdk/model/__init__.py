"""The site description, and what its lines mean. Touches no socket, clock or database."""
