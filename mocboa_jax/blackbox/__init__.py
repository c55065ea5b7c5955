"""The same steps with the evaluations made on the host: black boxes, and ask and tell."""
