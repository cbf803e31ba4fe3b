"""Live sources: Modbus, IEC 104, pushed batches, followed logs and captures."""
