"""The value of a plan, ordering, dominance and plan(). No I/O and no clock."""
