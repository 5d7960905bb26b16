"""The SQLite file of a service. All SQL is here.

`format` has the schema, `store` is what the service uses, and `contents` reads one as a whole.
"""
