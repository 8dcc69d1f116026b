"""Reading a table of resources from CSV or JSON, as people and spreadsheets save them."""
