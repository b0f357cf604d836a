"""psycopg2 writes parameters into the text, and begins a transaction by itself."""

from datetime import date

import psycopg2
from report import NAIVE_PARAMS, PARAMS, SHOW_ROUTE, queries, report

conn = psycopg2.connect("")


def ask(sql: str, params: tuple[object, ...] = ()) -> list[tuple[object, ...]]:
    with conn.cursor() as cursor:
        cursor.execute(sql, params)
        return cursor.fetchall()


def route() -> object:
    return ask(SHOW_ROUTE)[0][0]


for want, sql in queries("%s"):
    report(want, "implicit BEGIN", ask(sql, PARAMS), route())
    report(want, "naive timestamps", ask(sql, NAIVE_PARAMS), route())
    report(want, "dates", ask(sql, (date(2024, 2, 1), date(2024, 7, 1), 150)), route())
    for hold in (False, True):
        with conn.cursor("rows", withhold=hold) as named:
            named.itersize = 2
            named.execute(sql, PARAMS)
            taken = route()
            if hold:
                conn.commit()
            report("fast", f"a server-side cursor, hold={hold}", named, taken)
    conn.rollback()

conn.autocommit = True
report("direct", "a list", ask("SELECT sum(energy) FROM readings WHERE sensor_id = ANY (%s)", ([1, 2, 3],)), route())
report("direct", "a tuple", ask("SELECT sum(energy) FROM readings WHERE sensor_id IN %s", ((1, 2, 3),)), route())
