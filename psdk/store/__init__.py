"""The DuckDB store: schema, migrations, the one writer, and history queries."""
