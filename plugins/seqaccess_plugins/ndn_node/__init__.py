"""The gateway as an NDN node: `faces` take Interests, `table` keeps those that are pending, and
`answering` finds their Data, with `objects` for values that did not come as Data."""
