"""Starting a centre's two processes. This loads none of the libraries."""

from psdk.service.supervisor import Supervisor, collect_garbage_as_usual, log_to_stderr

__all__ = ["Supervisor", "collect_garbage_as_usual", "log_to_stderr"]
