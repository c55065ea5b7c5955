"""mocboa-plus: its agents' goals, who learns from whom, their offspring, repair, and what each credit."""
