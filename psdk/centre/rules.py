"""Listing and testing rule files."""

from psdk.rules import rulebook
from psdk.rules.rulebook import RuleHealth

__all__ = ["RuleHealth", "rulebook"]
