"""The back end for many machines: Redis holds jobs, tasks and the cache, and Celery delivers the tasks."""

from importlib.util import find_spec

from sojourn.errors import UnsupportedError

if not (find_spec("celery") and find_spec("redis")):
    raise UnsupportedError(
        'SOJOURN_REDIS_URL needs Celery and Redis: install Sojourn with its "redis" extra.'
    )
