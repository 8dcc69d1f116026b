"""Demos on loopback: the agent beside the rules that it replaces, on one stream of requests.

Each demo is a module with `async def run(advance: Advance) -> Demo`.
"""
