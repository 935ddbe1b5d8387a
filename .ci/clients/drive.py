"""Gives both generated clients every request that the project shows, and a service to call.

The argument is the folder in which .ci/check_clients has generated them.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

from sojourn.operations import OPERATIONS
from tests.docs.pages import PAGES, ROOT, blocks
from tests.docs.test_requests import operation_of
from tests.servers import running_server


def shown_requests():
    """Each as (operation, request)."""
    texts = [block.text for page in PAGES for block in blocks(page) if block.language == "json"]
    texts += [path.read_text() for path in sorted((ROOT / "examples" / "requests").glob("*.json"))]
    requests = [json.loads(text) for text in texts if '"system"' in text]
    return [(operation_of(request), request) for request in requests]


def main(folder):
    examples = [
        (name, example)
        for name, row in OPERATIONS.items()
        for example in row.implementation.examples.values()
    ]
    shown = shown_requests() + [pair for pair in examples if isinstance(pair[1], dict)]
    (folder / "requests.json").write_text(json.dumps({"shown": shown, "examples": examples}))
    (folder / "requests.mts").write_text(
        'import type { components } from "./schema.js";\n'
        + "".join(
            f'({json.dumps(request)}) satisfies components["schemas"]["{name.title()}Request"];\n'
            for name, request in shown
        )
    )
    # A proxy has no way to this machine's own service.
    environment = os.environ | {"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}

    def run(*command):
        subprocess.run(command, cwd=folder, env=environment, check=True)

    compiler = "node_modules/.bin/tsc --strict --module nodenext --target es2022 --lib es2022,dom"
    run(*compiler.split(), "requests.mts", "use_client.mts")
    with running_server(workers=1) as server:
        environment["SOJOURN_URL"] = server.url
        run("generator/bin/python", "use_client.py")
        run("node", "use_client.mjs")
    print(f"Both clients solve, and hold all {len(shown)} requests of the manual and the examples.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
