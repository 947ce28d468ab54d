"""The way in for data: its checks, and the problems that the core is given."""
