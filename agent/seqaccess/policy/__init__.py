"""What a request does next, as pure functions of its progress, the safeguards and the time.

`decide` is the whole policy, and calls on `probes`, `balance` and `cutoff`. Asking changes nothing.
The runtime carries its answers out, and `explain` only imagines them.
"""
