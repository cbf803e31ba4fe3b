"""PSDK: a diagnostic centre and event-log analytics for railway signalling.

Only what this module and `psdk.plugins` export is public.
"""

from psdk.api import Centre, State, open
from psdk.errors import PsdkError

__all__ = ["Centre", "PsdkError", "State", "open"]
