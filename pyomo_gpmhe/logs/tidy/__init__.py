"""Work on tidy tables: `merging` logs, `labs`, and the user's tables of `starts` and `setup`."""
