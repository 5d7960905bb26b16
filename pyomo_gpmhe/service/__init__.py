"""A soft sensor that runs beside the plant. Its interface is `gpmhe serve`.

`sensor` takes each sample, from `lines` on stdin or from `polling` an OPC UA server. It stores the
estimate and puts it on the `board`, which `web` shows.

On the way to that server, a `link` keeps a `session` open, and that speaks through a `connection`.
"""
