"""The routes of the API. They take bodies as bytes, since parsing belongs to the solver processes."""

import functools
import re

from fastapi import FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from sojourn import operations
from sojourn.api import intake
from sojourn.api.replies import CSV, JSON, RETRY_AFTER, Reply, job_reply
from sojourn.operations import OPERATIONS
from sojourn.runtime.jobs.store import Job, label_of, no_such_job
from sojourn.runtime.service import Service
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import encode_reply
from sojourn.runtime.work import Work

JOB_ID = "^[0-9a-f]{32}$"


class Routes:
    def __init__(self, service: Service, settings: Settings) -> None:
        self._service = service
        self._intake = intake.Intake(settings)
        catalog = operations.catalog()
        catalog["limits"]["service"] = {
            name: getattr(settings, name)
            for name in ("max_body_bytes", "request_timeout", "job_timeout", "job_ttl")
        }
        self._catalog = encode_reply(catalog)

    def add_to(self, app: FastAPI) -> None:
        for operation in OPERATIONS:
            app.add_route(f"/v1/{operation}", functools.partial(self.compute, operation), ["POST"], operation)
        app.add_route("/v1/models", self.models, ["GET"])
        app.add_route("/v1/jobs/{id}", self.job, ["GET", "DELETE"])
        app.add_route("/healthz", self.health, ["GET"])
        app.add_route("/readyz", self.readiness, ["GET"])
        app.add_route("/metrics", self.metrics, ["GET"])

    async def compute(self, operation: str, request: Request) -> Response:
        scope = request.scope
        headers = dict(scope["headers"])
        body = await self._intake.read(headers, request.receive)
        with self._intake.holding(body):
            intake.require_readable(operation, headers, body)
            work = Work(operation, body)
            if OPERATIONS[operation].takes_file:
                work = work._replace(options=intake.options_of(scope["query_string"]))
            if b"prefer" in headers and intake.wants_job(scope["headers"]):
                return await self._submit(work, request, intake.idempotency_key_of(headers))
            if OPERATIONS[operation].has_csv and intake.wants_csv(headers):
                work = work._replace(form="csv")
            answer = await self._service.answer_at_once(work)
            if isinstance(answer, str):
                answer = await intake.unless_hung_up(request.receive, self._service.compute(answer, work))
        cache = scope["log"]["cache"] = "hit" if answer.cached else "miss"
        return Reply(answer.body, 200, {"X-Cache": cache}, CSV if work.form == "csv" else JSON)

    async def _submit(self, work: Work, request: Request, idempotency_key: str | None) -> Response:
        job = await self._service.submit(work, request.scope["owner"], idempotency_key)
        request.scope["log"]["job"] = label_of(job.id)
        headers = {
            "Location": f"/v1/jobs/{job.id}",
            "Preference-Applied": "respond-async",
            "Retry-After": RETRY_AFTER,
        }
        return job_reply(job, 202, headers)

    async def job(self, request: Request) -> Response:
        job_id, owner = request.path_params["id"], request.scope["owner"]
        if not re.fullmatch(JOB_ID, job_id):
            raise no_such_job()
        if request.method == "DELETE":
            await self._service.cancel(job_id, owner)
        job = await self._service.job(job_id, owner)
        reply = await self._as_csv(job, request) or job_reply(job)
        # Only now is the outcome on its way. A HEAD, or a CSV that could not be written, has fetched nothing.
        if request.method != "HEAD":
            await self._service.mark_fetched(job)
        return reply

    async def _as_csv(self, job: Job, request: Request) -> Response | None:
        # A later version may have stored a job of an operation that this one lacks.
        row = OPERATIONS.get(job.operation)
        wanted = request.method != "DELETE" and intake.wants_csv(dict(request.scope["headers"]))
        if not (wanted and row and row.has_csv and job.status == "succeeded" and job.outcome):
            return None
        table = await self._service.to_csv(job.operation, job.outcome)
        return Reply(table, 200, {"Cache-Control": "no-store"}, CSV)

    async def models(self, request: Request) -> Response:
        return Reply(self._catalog)

    async def health(self, request: Request) -> Response:
        return Reply(b'{"status":"ok"}')

    async def readiness(self, request: Request) -> Response:
        await self._service.require_ready()
        return Reply(b'{"status":"ok"}')

    async def metrics(self, request: Request) -> Response:
        return Reply(generate_latest(), media_type=CONTENT_TYPE_LATEST)
