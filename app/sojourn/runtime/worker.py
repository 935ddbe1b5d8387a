"""`sojourn worker`."""

import os
from typing import Any

from sojourn.runtime.logs import configure_logs
from sojourn.runtime.machine import require_posix
from sojourn.runtime.settings import ONE_THREAD, read_settings


def work(**overrides: Any) -> None:
    """Take tasks from Redis until SIGTERM or Ctrl-C, then drain. The overrides are settings by name."""
    require_posix("worker")
    settings = read_settings(**overrides)
    configure_logs(settings.log_level)
    os.environ.update(ONE_THREAD)
    # Imported late, since numpy reads the number of threads as it loads.
    from sojourn.runtime.distributed.supervisor import Supervisor

    Supervisor(settings).run()
