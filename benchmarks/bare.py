"""The yardstick for HTTP: a FastAPI route that does nothing. It prints its port, and serves on loopback."""

import socket

import uvicorn
from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Body(BaseModel):
    value: float


@app.post("/")
async def echo(body: Body) -> Body:
    return body


if __name__ == "__main__":
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        config = uvicorn.Config(app, loop="uvloop", http="httptools", log_level="warning", access_log=False)
        uvicorn.Server(config).run([listener])
