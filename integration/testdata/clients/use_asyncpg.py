"""asyncpg prepares with Flush, uses binary throughout, and reads cursors as portals with row limits."""

import asyncio

import asyncpg
from report import PARAMS, SHOW_ROUTE, queries, report


async def ask(conn: asyncpg.Connection, habit: str) -> None:
    for want, sql in queries():
        for _ in range(2):
            report(want, habit, await conn.fetch(sql, *PARAMS), await conn.fetchval(SHOW_ROUTE))
        report(want, f"{habit}, one row", [await conn.fetchrow(sql, *PARAMS)], await conn.fetchval(SHOW_ROUTE))
        async with conn.transaction(isolation="repeatable_read", readonly=True):
            rows = [row async for row in conn.cursor(sql, *PARAMS, prefetch=2)]
            report(want, f"{habit}, iterating a cursor", rows, await conn.fetchval(SHOW_ROUTE))
            cursor = await conn.cursor(sql, *PARAMS)
            taken = await conn.fetchval(SHOW_ROUTE)
            await cursor.forward(1)
            report(want, f"{habit}, moving a cursor", await cursor.fetch(2), taken)
    total = await conn.fetch("SELECT sum(energy) FROM readings WHERE sensor_id = ANY ($1::int[])", [1, 2, 3])
    report("direct", f"{habit}, a list", total, await conn.fetchval(SHOW_ROUTE))


async def main() -> None:
    for cache in (100, 0):
        async with asyncpg.create_pool(min_size=1, max_size=1, statement_cache_size=cache) as pool:
            for turn in range(2):  # the pool resets the session in between
                async with pool.acquire() as conn:
                    await ask(conn, f"cache {cache}, turn {turn}")


asyncio.run(main())
