"""What a user states: problems, black boxes and suites, and how a function is recognised."""
