"""When two functions are the same. Every cache, checkpoint and study asks here; in doubt, they differ.

`reach` knows any Python function by its code and the values that it can read, and needs no JAX.
`programs` knows a JAX function by what it traces to, and asks `reach` for whatever a trace hides.
"""
