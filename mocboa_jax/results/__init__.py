"""What a call returns, and how it is printed, plotted and stored."""
