"""What the agent counts for each resource, so that it is safe whatever the estimator believes.

One mechanism answers each question: `circuit` whether it is down, `limit` whether it has room,
`pacer` whether it may be asked now, `budget` whether it may be paid for, `tokens` whether it may be
asked twice, and `latency` how slow it is. `guard` holds one of each, and decides which of them a
result belongs to. There is no I/O here, and time is an argument. State changes only when an attempt
begins or ends.
"""
