"""From the states of lines to those of information and elements."""
