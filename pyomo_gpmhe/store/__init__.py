"""The SQLite file of a service. All SQL is here.

`format` has the schema, `store` is what the service uses, `records` is what that returns, and
`contents` reads a store as a whole.
"""
