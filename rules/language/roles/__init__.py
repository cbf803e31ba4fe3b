"""The roles: what the layout and the route table say that subjects are to each other.

A role only lists subjects. What must hold of them is written as facts, in the rule files.
"""

from . import objects, routes, sections, signals  # noqa: F401 (they fill the table)
from .table import ROLES, SELECTORS, members, named_members, named_roles, roles_of

__all__ = ["ROLES", "SELECTORS", "members", "named_members", "named_roles", "roles_of"]
