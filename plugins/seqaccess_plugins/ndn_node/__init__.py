"""The gateway as an NDN node.

`faces` and their `connections` take Interests, and `senders` tells which neighbour each came from.
`table` keeps those that are pending, and `answering` finds their Data, with `objects` for values
that did not come as Data. By NFD's `management` protocol, `producers` register prefixes at the
node, and the `registrar` registers the node's at a forwarder.
"""
