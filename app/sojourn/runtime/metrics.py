"""The Prometheus metrics of one API process."""

from prometheus_client import Counter, Gauge, Histogram, disable_created_metrics

disable_created_metrics()  # type: ignore[no-untyped-call]

REQUESTS = Counter("sojourn_requests_total", "Requests answered.", ["route", "status"])
DURATION = Histogram(
    "sojourn_request_duration_seconds",
    "Time from a request's headers to the end of its reply.",
    ["route"],
    buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120),
)
CACHE = Counter("sojourn_cache_lookups_total", "Lookups: hit, miss, or joined to one in flight.", ["result"])
CACHE_BYTES = Gauge("sojourn_cache_bytes", "The size of this process's cache.")
COMPUTATIONS = Gauge("sojourn_computations", "Requests being computed or waiting in line.", ["lane"])
LOST_TASKS = Counter("sojourn_lost_tasks_total", "Attempts at a task that ended with the loss of a process.")
JOBS = Counter("sojourn_jobs_total", "Jobs accepted here, and jobs ended here.", ["status"])
RUNNING_JOBS = Gauge("sojourn_running_jobs", "Jobs that this process is driving.")
