"""`staff`: the agents that each interval of a forecast needs."""

from collections.abc import Mapping
from typing import Any

from sojourn.files.forecast.rows import MAX_LINES
from sojourn.operations.table import Implementation
from sojourn.operations.upload import Upload, as_upload, is_upload
from sojourn.planning.plan import Plan, Round, Task, checked
from sojourn.spec.parsing import parse, validate
from sojourn.staffing import limits
from sojourn.staffing.answer import Question, answer, of_file
from sojourn.staffing.options import StaffOptions
from sojourn.staffing.reply import StaffReply
from sojourn.staffing.request import StaffRequest
from sojourn.staffing.writer import to_csv


def _question(request: Any) -> Question:
    if not is_upload(request):
        return Question(parse(StaffRequest, request))
    file = validate(Upload, request)
    return of_file(file.data, file.options)


def _check(request: Any) -> object:
    return validate(StaffOptions, request["options"]) if is_upload(request) else parse(StaffRequest, request)


def _start(request: Any) -> Mapping[str, Any]:
    question = _question(request)
    return {"continuation": {}} if question.is_long else answer(question)


def _resume(request: Any, _: Any) -> Plan:
    (result,) = checked((yield Round([Task("staff.plan", request)], 1.0)))
    return dict(result)


IMPLEMENTATION = Implementation(
    reply=StaffReply,
    request=StaffRequest,
    read_file=as_upload,
    check=_check,
    start=_start,
    resume=_resume,
    long_tasks={"staff.plan": lambda request: answer(_question(request))},
    to_csv=to_csv,
    limits=limits.BY_NAME | {"lines": MAX_LINES},
    examples={
        "morning": {
            "intervals": [
                {"label": "09:00", "duration": "30min", "volume": 100, "handle_time": "3min"},
                {"label": "09:30", "duration": "30min", "volume": 140, "handle_time": "3min"},
            ],
            "service_level": {"min": 0.8, "at": "20s"},
            "shrinkage": 0.3,
        },
        "roster": "Time,Calls offered,AHT,Agents\n09:00,100,3:00,14\n09:30,140,3:05,19\n",
    },
)
