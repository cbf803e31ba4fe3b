"""Archive runs, holds and deletions, and the analysis of many sites' archives."""
