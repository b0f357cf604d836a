"""psycopg 3 binds on the server, prepares at the fifth run, and deallocates after a rollback."""

import psycopg
from report import NAIVE_PARAMS, PARAMS, SHOW_ROUTE, queries, report

conn = psycopg.connect("")


def route() -> object:
    return conn.execute(SHOW_ROUTE).fetchall()[0][0]


for autocommit in (False, True):
    conn.autocommit = autocommit
    for want, sql in queries("%s"):
        for run in range(7):
            report(want, f"run {run}, autocommit={autocommit}", conn.execute(sql, PARAMS, binary=run % 2 == 1).fetchall(), route())
        conn.rollback()
        report(want, "naive timestamps", conn.execute(sql, NAIVE_PARAMS).fetchall(), route())
        with conn.pipeline():
            pending = [(conn.execute(sql, PARAMS), conn.execute(SHOW_ROUTE)) for _ in range(3)]
        for rows, shown in pending:
            report(want, f"a pipeline, autocommit={autocommit}", rows.fetchall(), shown.fetchall()[0][0])
        with conn.transaction(), conn.cursor("rows") as named:
            named.itersize = 2
            named.execute(sql, PARAMS)
            taken = route()
            report("fast", "a server-side cursor", named, taken)
        conn.commit()

report("direct", "a list", conn.execute("SELECT sum(energy) FROM readings WHERE sensor_id = ANY (%s)", ([1, 2, 3],)).fetchall(), route())
