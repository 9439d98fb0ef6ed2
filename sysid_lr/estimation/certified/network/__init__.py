"""Networks as a certified family."""
