"""Array operations whose best form depends on the platform. No other layer knows the platform."""
