"""A simulation over a topology, in which every node chooses among its neighbours.

A `scenario` names a graph, and is drawn into a `topology` with its traffic and failures. The
`fabric` carries requests over its links and keeps the caches and the true costs. At each node the
next hop is chosen by a real agent (`agents`) or by a baseline (`strategies`).
"""
