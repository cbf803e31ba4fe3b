"""The alarms' life cycle, the panel that shows them, and the messages that tell of them."""
