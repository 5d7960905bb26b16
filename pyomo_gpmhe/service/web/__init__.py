"""The status page. It needs the extra `http`."""
