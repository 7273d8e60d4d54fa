"""Gauss rules whose weight is a hat function, for hats that lie well apart."""

from ._hat_rules import apply_hat_rules, hat_entries, make_hat_rules

__all__ = ["apply_hat_rules", "hat_entries", "make_hat_rules"]
