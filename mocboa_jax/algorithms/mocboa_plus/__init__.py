"""mocboa-plus: its agents' goals, who learns from whom, their lessons, repair, and what each yields."""
