"""Immutable records, errors, and the interfaces that plugins implement."""
