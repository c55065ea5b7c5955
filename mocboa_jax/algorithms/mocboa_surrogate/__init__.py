"""mocboa-surrogate: a search on models of the function, for budgets of some hundreds of calls."""
