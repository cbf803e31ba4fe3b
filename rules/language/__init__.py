"""The rule language: rule files, their conditions, and the formulas that these become."""
