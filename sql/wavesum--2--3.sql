\echo Use "ALTER EXTENSION wavesum UPDATE" or "wavesum install" to load this file. \quit

CREATE OR REPLACE FUNCTION wavesum.version() RETURNS text LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$ SELECT '3' $$;

CREATE TABLE wavesum.tallies (
    proxy    text,
    id       bigint,
    role     text NOT NULL,
    query    text NOT NULL,
    route    text NOT NULL,
    reason   text,
    calls    bigint NOT NULL,
    total_ms double precision NOT NULL,
    PRIMARY KEY (proxy, id)
) WITH (fillfactor = 50);
COMMENT ON TABLE wavesum.tallies IS 'Internal: each proxy''s counts of statements. A row counts while its proxy is connected.';

CREATE FUNCTION wavesum.report_statements(changed json, kept bigint[]) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT wavesum.require_proxy();
    DELETE FROM wavesum.tallies
    WHERE proxy NOT IN (SELECT proxy FROM wavesum.proxies) OR proxy = current_setting('application_name') AND id NOT IN (SELECT unnest(kept));
    INSERT INTO wavesum.tallies
    SELECT current_setting('application_name'), id, role, query, route, reason, calls, total_ms
    FROM json_populate_recordset(NULL::wavesum.tallies, changed)
    ON CONFLICT (proxy, id) DO UPDATE SET calls = excluded.calls, total_ms = excluded.total_ms;
$$;
COMMENT ON FUNCTION wavesum.report_statements(json, bigint[]) IS 'For the proxy: records the tallies that have changed, and drops those not kept.';

CREATE VIEW wavesum.statements WITH (security_barrier) AS
SELECT role, query, route, reason, sum(calls)::bigint AS calls, sum(total_ms) AS total_ms, sum(total_ms) / sum(calls) AS mean_ms
FROM wavesum.tallies
WHERE proxy IN (SELECT proxy FROM wavesum.proxies) AND (role = current_user OR pg_catalog.pg_has_role('pg_read_all_stats', 'USAGE'))
GROUP BY role, query, route, reason;
COMMENT ON VIEW wavesum.statements IS 'Statements on tracked tables since the proxy started, without literals. A role sees its own unless it has pg_read_all_stats.';
GRANT SELECT ON wavesum.statements TO PUBLIC;
