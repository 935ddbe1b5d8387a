"""What an editor knows of the library and the clients. Strict mypy refuses an `ignore` that is not needed."""

from typing import assert_type

import sojourn


async def replies_are_typed(blocking: sojourn.Client, awaited: sojourn.AsyncClient) -> None:
    for reply in (sojourn.solve({}), blocking.solve({}), await awaited.solve({})):
        assert_type(reply["measures"]["mean_wait"], float | None)
        assert_type(sojourn.value(reply, "sojourn.p99"), float | None)
        reply["measures"]["mean_wiat"]  # type: ignore[typeddict-item]
    for best in (sojourn.optimize({}), blocking.optimize({}), await awaited.optimize({})):
        assert_type(best["proven_optimal"], bool)
    for table in (sojourn.sweep({}), blocking.sweep({}), await awaited.sweep({})):
        assert_type(table["rows"][0]["parameters"], dict[str, float])
    for run in (sojourn.simulate({}), blocking.simulate({}), await awaited.simulate({})):
        assert_type(run["confidence"]["level"], float)
    for batch in (sojourn.batch({}), blocking.batch({}), await awaited.batch({})):
        assert_type(batch["results"][0]["id"], str | int)
    for fitted in (sojourn.fit([1]), blocking.fit([1]), await awaited.fit([1])):
        assert_type(fitted["summary"]["mean"], float)
    for day in (sojourn.timeline({}), blocking.timeline({}), await awaited.timeline({})):
        assert_type(day["intervals"][0]["duration"], float)
    for plan in (sojourn.staff({}), blocking.staff({}), await awaited.staff({})):
        assert_type(plan["intervals"][0]["agents"], int)
    for catalog in (sojourn.catalog(), blocking.catalog(), await awaited.catalog()):
        assert_type(catalog["models"][0]["name"], str)
