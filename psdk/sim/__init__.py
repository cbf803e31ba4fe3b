"""A simulated interlocking with its trains and faults. Times are milliseconds since 1970."""
