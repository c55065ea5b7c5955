"""Figures of fronts, and the style that all figures share."""
