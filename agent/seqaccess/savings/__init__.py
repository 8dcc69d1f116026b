"""What the agent saved against the resources in their listed order, or would save. No I/O.

A `ledger` counts requests by what is known of each, in bounded memory. From it `chances` infers how
likely each resource was to serve the requests that it was not asked, `estimate` plays the other
order on the same requests, and `words` says what came out.
"""
