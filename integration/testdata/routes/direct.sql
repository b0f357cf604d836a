-- Each paragraph is a query. A line "-- route: X" gives the route of those that follow.
-- route: direct
SELECT count(*) FROM readings

SELECT count(1), count(ts), min(ts), max(ts), count(count), min(energy), max(count) FROM public.readings

select sum(r.count) as "Total, net" from "readings" r where r.ts between '2024-03-09' and '2024-03-11 12:30' /* a /* nested */ comment */

SELECT sum("public"."readings"."energy") FROM "public"."readings" WHERE "public"."readings"."ts" > '2024-11-03T01:30:00Z'

SELECT avg(energy), avg(count), sum(temp), max(ts) FROM readings WHERE ts > '2030-01-01'

SELECT sensor_id, count(*) FROM readings WHERE ts > '2030-01-01' GROUP BY 1

SELECT count(*) FROM readings WHERE ts >= to_timestamp(1710000000.5) AND ts < to_timestamp(1710000000 + 86400 * 30)

SELECT count(*) FROM readings WHERE ts > now() - interval '50 years' AND ts <= current_timestamp + '1 day 2 hours'

SELECT count(*) FROM readings WHERE ts >= date_trunc('year', now()) - 40 * interval '1 year' AND ts < current_date + 1

SELECT count(*) FROM readings WHERE ts >= timestamptz '2024-01-31' + interval '1 month' AND ts < date '2024-03-10' + interval '2.5 hours'

SELECT count(*) FROM readings WHERE ts = '2024-01-01 13:01+00'

SELECT count(*) FROM readings WHERE ts <> '2024-01-01 13:01+00' AND ts NOT BETWEEN '2024-02-01' AND '2024-06-01'

SELECT count(*) FROM readings WHERE ts BETWEEN SYMMETRIC '2024-06-01' AND '2024-02-01'

SELECT count(*) FROM readings WHERE ts < '2024-02-01' OR ts > '2024-12-01'

SELECT count(*) FROM readings WHERE ts > '-infinity' AND ts < 'infinity' AND ts IS NOT NULL AND 1 = 1 AND true

SELECT count(*) FROM readings WHERE ts > NULL

SELECT count(*) FROM readings WHERE false

SELECT count(*) FROM readings WHERE sensor_id>=-1 AND sensor_id < 17.5 AND 3 <> sensor_id

SELECT count(*) FROM readings WHERE sensor_id = ANY ('{1, "2", NULL,2}') AND sensor_id = ANY (ARRAY[1, 2, 3000000000])

SELECT count(*) FROM readings WHERE sensor_id NOT IN (1, 2) AND sensor_id <> ALL ('{7}'::int8[])

SELECT count(*) FROM readings WHERE sensor_id NOT IN (1, NULL)

SELECT count(*) FROM readings WHERE sensor_id = ANY ('{}')

SELECT count(*) FROM readings WHERE (sensor_id = '5' OR sensor_id % 50 = 0) AND sensor_id IS NOT NULL

SELECT sum(count), min(temp), count(*) FROM readings WHERE temp IS NOT NULL AND NOT count IS NULL AND ts < '2024-02-01'

SELECT sensor_id, sum(count) AS s FROM readings GROUP BY sensor_id ORDER BY s DESC, sensor_id LIMIT 7 OFFSET 2

SELECT sensor_id FROM readings WHERE ts < '2024-01-02' GROUP BY 1 ORDER BY max(temp) NULLS FIRST, avg(energy), 1 FETCH FIRST 5 ROWS ONLY

SELECT count(*) FROM readings LIMIT 0

SELECT count(*) FROM readings LIMIT ALL OFFSET 1

SELECT date_trunc('quarter', ts) AS q, sensor_id, avg(temp) FROM readings WHERE sensor_id < 4 GROUP BY q, 2 ORDER BY 2 DESC, q

SELECT date_trunc('DAY', ts, 'Asia/Kolkata'), sum(count) FROM readings GROUP BY 1 ORDER BY 1

SELECT date_trunc('decade', ts), date_trunc('century', ts), date_trunc('millennium', ts), count(*) FROM readings GROUP BY 1, 2, 3

SELECT date_trunc('milliseconds', ts), count(*) FROM readings GROUP BY 1 ORDER BY 1

SELECT ts, count(*) FROM readings WHERE ts < '2024-03-01' GROUP BY ts ORDER BY ts DESC

SELECT date_bin('3 days 1 hour', ts, '2030-05-05 05:05:05.5'), sum(energy) FROM readings GROUP BY 1 ORDER BY 1

SELECT floor(extract(epoch from ts) / 2.592e+06) * 2.592e+06, count(*) FROM readings GROUP BY 1 ORDER BY 1

SELECT floor(extract(epoch from ts) / 0.5) * 0.5, count(*) FROM readings WHERE ts < '2024-02-01' GROUP BY 1 ORDER BY 1

SELECT to_timestamp(floor(date_part('epoch', ts) / 604800) * 604800), count(*) FROM readings GROUP BY 1 ORDER BY 1

SELECT ts::date, count(*) FROM readings WHERE ts::date BETWEEN '2024-03-08' AND date '2024-03-12' GROUP BY 1 ORDER BY 1

SELECT date_trunc('hour', ts AT TIME ZONE 'America/New_York'), count(*) FROM readings WHERE ts > '2024-10-25' GROUP BY 1 ORDER BY 1

SELECT date_trunc('day', ts AT TIME ZONE interval '5:30'), (ts::timestamp AT TIME ZONE interval '-8 hours')::date, count(*) FROM readings GROUP BY 1, 2 ORDER BY 1, 2

SELECT extract(hour from ts), extract(dow from ts)::int, date_part('quarter', ts), sum(count) FROM readings GROUP BY 1, 2, 3 ORDER BY 1, 2, 3

SELECT date_trunc('week', ts + interval '1 day') - interval '1 day', count(*) FROM readings GROUP BY 1 ORDER BY 1

SELECT date_trunc('month', ts + interval '1 month'), count(*) FROM readings GROUP BY 1 ORDER BY 1

SELECT ts >= '2024-07-01', count(*) FROM readings GROUP BY 1 ORDER BY 1

SELECT sum(e) FROM (SELECT energy AS e, ts AS t, * FROM readings WHERE sensor_id = 5 OFFSET 0) s WHERE t < '2024-05-01'

WITH readings AS (SELECT ts, count FROM readings WHERE sensor_id = 2) SELECT sum(count) FROM readings

SELECT sum(c) FROM readings r (t, s, c) WHERE s = 3
