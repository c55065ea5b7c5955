"""RWMOP: the 50 real-world constrained problems of the CEC 2021 competition.

Kumar, Wu, Ali, Luo, Mallipeddi, Suganthan and Das (2021), Swarm and Evolutionary Computation 67,
100961. Where the organisers' evaluator departs from the textbooks it is followed, because published
results rest on it; each such place is marked as a quirk. Integer variables are rounded to the nearest
whole number, and halves away from zero. We depart from the evaluator in three places:

- Problem 10 has two equalities that are always 0, and we drop them.
- The seventh constraint of problem 15 cancels exactly, so we return 0. The evaluator returns its rounding
  error, which makes some good designs infeasible.
- On problem 50, the evaluator is right only when it is given one point at a time, and we match those values.
"""

from .published import PublishedResult, published_results
from .suite import SUITE

__all__ = ["SUITE", "PublishedResult", "published_results"]
