"""The front that the command line, the pages and Python call.

The front has one module for each topic, so that a command loads only the parts that it uses.
"""
