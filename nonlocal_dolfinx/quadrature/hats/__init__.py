"""Gauss rules whose weight is a hat function, for stars that lie well apart."""

from ._hat_rules import apply_hat_rules, hat_entries, make_hat_rules
from ._orders import hat_orders
