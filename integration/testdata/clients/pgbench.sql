-- Each answer is compared with one that the proxy relays, and a difference divides by zero.
\set since 1704067200 + random(0, 10000000)
\set sensor random(100, 200)
SELECT sum(count) AS total FROM readings WHERE ts >= to_timestamp(:since) AND sensor_id <= :sensor \gset
SELECT sum(count) AS north FROM readings JOIN sensors USING (sensor_id) WHERE ts >= to_timestamp(:since) AND zone = 'north' \gset
\if :pipeline
\startpipeline
SELECT count(*) FROM readings WHERE ts >= to_timestamp(:since);
SELECT count(*) FROM readings WHERE ts < to_timestamp(:since);
\endpipeline
\endif
SET wavesum.enabled = off;
SELECT 1 / (sum(count) FILTER (WHERE sensor_id <= :sensor) = :total AND sum(count) FILTER (WHERE zone = 'north') = :north)::int
FROM readings JOIN sensors USING (sensor_id) WHERE ts >= to_timestamp(:since);
RESET wavesum.enabled;
