"""SQLAlchemy writes the SQL itself, from reflected tables."""

from report import PARAMS, SHOW_ROUTE, report
from sqlalchemy import MetaData, Table, create_engine, func, select, text
from sqlalchemy.orm import Session

engine = create_engine("postgresql+psycopg2://", future=True, pool_pre_ping=True)
metadata = MetaData()
readings = Table("readings", metadata, autoload_with=engine)
sensors = Table("sensors", metadata, autoload_with=engine)

since, until, last = PARAMS
chosen = (readings.c.ts.between(since, until), readings.c.sensor_id.in_(range(last)))
month = func.date_trunc("month", readings.c.ts).label("month")
monthly = select(month, func.count(), func.avg(readings.c.energy)).where(*chosen).group_by(month).order_by(month.desc()).limit(4)
by_zone = (
    select(sensors.c.zone, func.sum(readings.c.energy))
    .join_from(readings, sensors, readings.c.sensor_id == sensors.c.sensor_id)
    .where(*chosen)
    .group_by(sensors.c.zone)
    .order_by(sensors.c.zone)
)

for want, query in (("direct", monthly), ("assisted", by_zone)):
    with engine.connect() as conn:
        report(want, "Core", conn.execute(query).all(), conn.scalar(text(SHOW_ROUTE)))
        with conn.begin_nested():
            report(want, "a savepoint", conn.execute(query).all(), conn.scalar(text(SHOW_ROUTE)))

with Session(engine) as session:
    report("fast", "Query.count", [[session.query(readings).filter(*chosen).count()]], session.scalar(text(SHOW_ROUTE)))
