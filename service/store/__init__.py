"""Everything the service keeps, on PostgreSQL or SQLite: a module a resource.

Functions that take a connection run inside the caller's `Database.read()` or `Database.write()`. Those
that take the database itself manage their own transactions.
"""
