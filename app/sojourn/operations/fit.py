"""`fit`: from a file of measurements to a time law."""

import base64

from sojourn.files.limits import MAX_JSON_VALUES, MAX_ROWS, MAX_UNPACKED_BYTES
from sojourn.fitting import FitOptions, fit
from sojourn.fitting.reply import FitReply
from sojourn.operations.table import Implementation
from sojourn.operations.upload import as_upload
from sojourn.spec.parsing import validate

IMPLEMENTATION = Implementation(
    reply=FitReply,
    read_file=as_upload,
    check=lambda request: validate(FitOptions, request["options"]),
    start=lambda request: fit(base64.b64decode(request["data"]), request.get("options", {})),
    limits={"rows": MAX_ROWS, "json_values": MAX_JSON_VALUES, "unpacked_bytes": MAX_UNPACKED_BYTES},
    examples={"timings": "elapsed\n120\n95\n310\n142\n88\n"},
)
