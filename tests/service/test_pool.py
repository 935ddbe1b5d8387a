"""The pool of solver processes, with real ones."""

import asyncio
import contextlib
import json

import psutil
import pytest

from sojourn.runtime.pool import MOST_ATTEMPTS, Nursery, Pool
from sojourn.runtime.settings import Settings
from sojourn.runtime.wire import checked
from sojourn.runtime.work import Work
from tests.service.deployment import fresh_solve, wait_until_gone

SOLVE = [b"answer", *Work("solve", json.dumps(fresh_solve()).encode()).parts()]


@pytest.fixture(scope="module")
def nursery():
    with contextlib.closing(Nursery(Settings())) as nursery:
        yield nursery


def nursery_process():
    (found,) = [
        child for child in psutil.Process().children() if "sojourn.runtime.nursery" in child.cmdline()
    ]
    return found


async def kill(*processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    await asyncio.to_thread(wait_until_gone, *processes)


def test_deaths_between_calls_are_not_held_against_the_work(nursery):
    deaths = []

    async def action(process):
        if len(deaths) <= MOST_ATTEMPTS:
            deaths.append(await kill(*nursery_process().children()))
            while process.alive:
                await asyncio.sleep(0.01)
        outcome = await process.call(SOLVE)
        process.kill()
        return outcome

    assert json.loads(checked(asyncio.run(Pool(nursery, 1).use(action)))[1])["model"] == "multi_server"


def test_bulk_processes_give_way(nursery):
    async def action(process):
        niceness = max(child.nice() for child in nursery_process().children())
        process.kill()
        return niceness

    assert asyncio.run(Pool(nursery, 1, 19).use(action)) == 19


def test_nursery_that_is_killed_is_replaced(nursery):
    async def action(process):
        outcome = await process.call(SOLVE)
        process.kill()
        return outcome

    async def scenario():
        pool = Pool(nursery, 1)
        before = await pool.use(action)
        await kill(nursery_process())
        assert checked(await pool.use(action)) == before

    asyncio.run(scenario())
