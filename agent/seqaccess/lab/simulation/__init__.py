"""The real agent on a virtual clock, beside baselines that see the same luck.

A `scenario` is drawn into a `world`, which fixes every reply beforehand. The `agent` and the
`rivals` each play that world, and each gets a `score`.
"""
