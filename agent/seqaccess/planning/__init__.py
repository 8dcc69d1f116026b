"""The value of a plan, the best order of a set, and plan(). No I/O and no clock."""
