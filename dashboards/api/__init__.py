"""The public HTTP API, and its OpenAPI description."""
