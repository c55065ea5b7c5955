"""mocboa-plus: its agents' goals, their lessons, and repair."""
