"""What runs the agent outside production, and what reads the results.

For users: `demo`, `simulation` and `report`, each behind the command of its name. For researchers:
`research`, on which nothing else here depends. Both draw on the rival rules in `baselines`, and on
`readers` and `table` for the files that people bring.
"""
