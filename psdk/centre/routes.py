"""Why a route is not set, or a signal went back."""

from psdk.analysis.why import WhyAnswer

__all__ = ["WhyAnswer"]
