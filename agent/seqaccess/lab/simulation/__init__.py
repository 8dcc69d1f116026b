"""The real agent on a virtual clock, beside baselines that see the same luck.

A `scenario` is drawn into a `world`, which fixes every reply beforehand. The `agent` and the
`rivals` each play that world on `servers` of their own, and each gets a `score`. A `contest` is all
of them with one seed, and a `study` sums up several.
"""
