"""The site file: its tables, their mistakes, and the review of a site that loads."""
