"""The pool of solver processes, with real ones."""

import asyncio
import contextlib
import json

import psutil
import pytest

from sojourn.runtime.pool import MAX_ATTEMPTS, ForkServer, Pool
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import checked
from sojourn.runtime.work import Work
from tests.service.deployment import fresh_solve, wait_until_gone

SOLVE = [b"start", *Work("solve", json.dumps(fresh_solve()).encode()).parts()]


@pytest.fixture(scope="module")
def fork_server():
    with contextlib.closing(ForkServer(Settings())) as fork_server:
        yield fork_server


def fork_server_process():
    (found,) = [
        child for child in psutil.Process().children() if "sojourn.runtime.forkserver" in child.cmdline()
    ]
    return found


async def kill(*processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    await asyncio.to_thread(wait_until_gone, *processes)


def test_deaths_between_calls_are_not_held_against_the_work(fork_server):
    deaths = []

    async def action(process):
        if len(deaths) <= MAX_ATTEMPTS:
            deaths.append(await kill(*fork_server_process().children()))
            while process.alive:
                await asyncio.sleep(0.01)
        outcome = await process.call(SOLVE)
        process.kill()
        return outcome

    assert json.loads(checked(asyncio.run(Pool(fork_server, 1).use(action)))[1])["model"] == "multi_server"


def test_bulk_processes_give_way(fork_server):
    async def action(process):
        niceness = max(child.nice() for child in fork_server_process().children())
        process.kill()
        return niceness

    assert asyncio.run(Pool(fork_server, 1, 19).use(action)) == 19


def test_fork_server_that_is_killed_is_replaced(fork_server):
    async def action(process):
        outcome = await process.call(SOLVE)
        process.kill()
        return outcome

    async def scenario():
        pool = Pool(fork_server, 1)
        before = await pool.use(action)
        await kill(fork_server_process())
        assert checked(await pool.use(action)) == before

    asyncio.run(scenario())
