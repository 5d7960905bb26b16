"""Independent tasks in this process, in several, or on a Dask cluster, with the same results."""

from .workers import Task, Workers, map_tasks

__all__ = ["Task", "Workers", "map_tasks"]
