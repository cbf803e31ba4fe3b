"""Users, logins, and the check of every request."""
