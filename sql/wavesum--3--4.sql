\echo Use "ALTER EXTENSION wavesum UPDATE" or "wavesum install" to load this file. \quit

CREATE OR REPLACE FUNCTION wavesum.version() RETURNS text LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$ SELECT '4' $$;

CREATE TABLE wavesum.summarized (
    relation     regclass,
    column_name  text,
    sum_of       text,
    coefficients integer NOT NULL,
    method       text NOT NULL,
    batch        integer,
    half_life    interval NOT NULL,
    PRIMARY KEY (relation, column_name, sum_of)
);
COMMENT ON TABLE wavesum.summarized IS 'Internal: the synopses to keep. An empty sum_of means one of rows.';

CREATE TABLE wavesum.fits (
    relation    regclass,
    column_name text,
    sum_of      text,
    proxy       text,
    state       text NOT NULL,
    detail      text,
    fitted      timestamptz,
    model       jsonb,
    review      jsonb,
    PRIMARY KEY (relation, column_name, sum_of, proxy),
    FOREIGN KEY (relation, column_name, sum_of) REFERENCES wavesum.summarized ON DELETE CASCADE
);
COMMENT ON TABLE wavesum.fits IS 'Internal: each proxy''s latest model of a synopsis, and its review: the workload and the accuracy.';

DO $$
BEGIN
    IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'wavesum') THEN
        PERFORM pg_catalog.pg_extension_config_dump('wavesum.summarized', 'WHERE EXISTS (SELECT FROM pg_catalog.pg_class WHERE oid = relation)');
    END IF;
END $$;

CREATE OR REPLACE VIEW wavesum.sources AS
SELECT relation, time_column || key_columns AS identity FROM wavesum.tracked
UNION ALL SELECT relation, NULL FROM wavesum.summarized;

CREATE OR REPLACE FUNCTION wavesum.forget_dropped() RETURNS void LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    DELETE FROM wavesum.tracked t WHERE NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = t.relation);
    DELETE FROM wavesum.summarized s WHERE NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = s.relation);
$$;

CREATE VIEW wavesum.synopsis_configuration WITH (security_barrier) AS
SELECT *, xmin AS version FROM wavesum.summarized
WHERE pg_catalog.has_table_privilege(relation, 'SELECT') OR (SELECT wavesum.may_serve(current_user));
COMMENT ON VIEW wavesum.synopsis_configuration IS 'The arguments that each synopsis was created with, and a version that changes with them.';
GRANT SELECT ON wavesum.synopsis_configuration TO PUBLIC;

CREATE FUNCTION wavesum.create_synopsis(
    table_name regclass, column_name text, coefficients integer DEFAULT 64, method text DEFAULT 'auto',
    sum_of text DEFAULT NULL, batch integer DEFAULT NULL, half_life interval DEFAULT '10 minutes'
) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    methods constant text[] := '{auto,greedy,weight-mapping,data-mapping,m-step,2-step,w-wav,haar}';
    fault   constant text := CASE
        WHEN (method = ANY (methods)) IS NOT TRUE THEN format('method "%s" is unknown; it must be one of: %s', method, array_to_string(methods, ', '))
        WHEN (coefficients BETWEEN 1 AND 1024) IS NOT TRUE THEN format('coefficients must be between 1 and 1024, not %s', quote_nullable(coefficients))
        WHEN batch NOT BETWEEN 1 AND coefficients THEN format('batch must be between 1 and coefficients, not %s', batch)
        WHEN (half_life BETWEEN '1 second' AND '100 years') IS NOT TRUE THEN 'half_life must be between 1 second and 100 years'
    END;
BEGIN
    PERFORM wavesum.require_owner(table_name);
    PERFORM wavesum.require_replicable(table_name);
    PERFORM wavesum.require_column(table_name, column_name, 'synopsis', '{int2,int4,int8,numeric,float4,float8,timestamptz,timestamp,date}');
    IF sum_of IS NOT NULL THEN
        PERFORM wavesum.require_column(table_name, sum_of, 'sum_of', '{int2,int4,int8,numeric,float4,float8}');
    END IF;
    IF fault IS NOT NULL THEN
        RAISE EXCEPTION '%', fault USING ERRCODE = 'invalid_parameter_value';
    END IF;
    DELETE FROM wavesum.summarized s
    WHERE NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = s.relation)
       OR (s.relation, s.column_name, s.sum_of) = (table_name, create_synopsis.column_name, coalesce(create_synopsis.sum_of, ''))
      AND (s.coefficients, s.method, s.batch, s.half_life)
          IS DISTINCT FROM (create_synopsis.coefficients, create_synopsis.method, create_synopsis.batch, create_synopsis.half_life);
    INSERT INTO wavesum.summarized VALUES (table_name, column_name, coalesce(sum_of, ''), coefficients, method, batch, half_life) ON CONFLICT DO NOTHING;
    PERFORM wavesum.publish(table_name);
END $$;
COMMENT ON FUNCTION wavesum.create_synopsis(regclass, text, integer, text, text, integer, interval) IS
    'Has the proxy keep a wavelet synopsis of the rows, or with sum_of of a sum, over the ranges of a column.';

CREATE FUNCTION wavesum.drop_synopsis(table_name regclass, column_name text, sum_of text DEFAULT NULL) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM wavesum.require_owner(table_name);
    DELETE FROM wavesum.summarized s
    WHERE (s.relation, s.column_name, s.sum_of) = (table_name, drop_synopsis.column_name, coalesce(drop_synopsis.sum_of, s.sum_of));
    IF NOT FOUND THEN
        RAISE EXCEPTION 'column "%" of % has no such synopsis', column_name, table_name USING ERRCODE = 'undefined_object';
    END IF;
    PERFORM wavesum.publish(table_name);
END $$;
COMMENT ON FUNCTION wavesum.drop_synopsis(regclass, text, text) IS 'Drops a column''s synopses, or with sum_of only that one.';

CREATE FUNCTION wavesum.report_fit(relation regclass, column_name text, sum_of text, state text, detail text, model jsonb, review jsonb) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT wavesum.require_proxy();
    DELETE FROM wavesum.fits f
    WHERE (f.relation, f.column_name, f.sum_of) = ($1, $2, $3) AND $6 IS NOT NULL AND f.proxy NOT IN (SELECT proxy FROM wavesum.proxies);
    INSERT INTO wavesum.fits AS f
    SELECT $1, $2, $3, current_setting('application_name'), $4, $5, CASE WHEN $6 IS NOT NULL THEN now() END, $6, $7
    FROM wavesum.summarized s WHERE (s.relation, s.column_name, s.sum_of) = ($1, $2, $3) FOR KEY SHARE
    ON CONFLICT ON CONSTRAINT fits_pkey DO UPDATE
    SET state = excluded.state, detail = excluded.detail, fitted = coalesce(excluded.fitted, f.fitted),
        model = coalesce(excluded.model, f.model), review = coalesce(excluded.review, f.review);
$$;
COMMENT ON FUNCTION wavesum.report_fit(regclass, text, text, text, text, jsonb, jsonb) IS 'For the proxy: records the state of a synopsis. A NULL model or review keeps the last.';

CREATE VIEW wavesum.models WITH (security_barrier) AS
SELECT s.relation AS table_name, s.column_name, nullif(s.sum_of, '') AS sum_of, s.coefficients, s.method, s.half_life,
       a.atttypid::regtype AS column_type, coalesce(live.state, r.state) AS state, coalesce(live.detail, r.detail) AS detail,
       latest.fitted, latest.model, latest.review
FROM wavesum.summarized s
CROSS JOIN wavesum.readiness r
LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid = s.relation AND a.attname = s.column_name
LEFT JOIN LATERAL (
    SELECT f.state, f.detail FROM wavesum.fits f
    WHERE (f.relation, f.column_name, f.sum_of) = (s.relation, s.column_name, s.sum_of) AND f.proxy IN (SELECT proxy FROM wavesum.proxies)
    ORDER BY f.state <> 'ready', f.state LIMIT 1
) live ON true
LEFT JOIN LATERAL (
    SELECT f.fitted, f.model, f.review FROM wavesum.fits f
    WHERE (f.relation, f.column_name, f.sum_of) = (s.relation, s.column_name, s.sum_of) AND f.model IS NOT NULL
    ORDER BY f.fitted DESC LIMIT 1
) latest ON true
WHERE wavesum.may_read(s.relation);
COMMENT ON VIEW wavesum.models IS 'Internal: the latest fit of each synopsis on a table that the current role may read in full.';
GRANT SELECT ON wavesum.models TO PUBLIC;

CREATE VIEW wavesum.synopses AS
SELECT table_name, column_name, sum_of, state, method, model ->> 'method' AS fitted_method, coefficients, half_life,
       (model ->> 'rows')::float8::bigint AS rows, (model ->> 'bytes')::bigint AS bytes, fitted, detail
FROM wavesum.models;
COMMENT ON VIEW wavesum.synopses IS 'The synopses on tables that the current role may read in full. fitted_method is what auto has picked; bytes is the size of the model.';
GRANT SELECT ON wavesum.synopses TO PUBLIC;

-- Models hold times as microseconds since 2000.
CREATE FUNCTION wavesum.show_point(point float8, column_type regtype) RETURNS text LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE
        WHEN column_type::oid NOT IN ('timestamptz'::regtype, 'timestamp'::regtype, 'date'::regtype) OR point NOT BETWEEN -2e17 AND 9e18 THEN point::text
        WHEN column_type = 'timestamptz'::regtype THEN (timestamptz '2000-01-01Z' + point * interval '1 microsecond')::text
        ELSE (timestamp '2000-01-01' + point * interval '1 microsecond')::text
    END
$$;
COMMENT ON FUNCTION wavesum.show_point(float8, regtype) IS 'Internal: a point of a model''s domain as a value of the column.';

CREATE VIEW wavesum.synopsis_coefficients AS
SELECT m.table_name, m.column_name, m.sum_of, c.index, c.value,
       wavesum.show_point((m.model -> 'edges' ->> (c.spans -> 0 ->> 'from')::int)::float8, m.column_type) AS low,
       wavesum.show_point((m.model -> 'edges' ->> (c.spans -> -1 ->> 'to')::int)::float8, m.column_type) AS high
FROM wavesum.models m, pg_catalog.jsonb_to_recordset(m.model -> 'coefficients') AS c(index int, value float8, spans jsonb);
COMMENT ON VIEW wavesum.synopsis_coefficients IS 'The wavelets of each synopsis, with the stretch of the column that each covers.';
GRANT SELECT ON wavesum.synopsis_coefficients TO PUBLIC;

CREATE VIEW wavesum.workload AS
SELECT m.table_name, m.column_name, m.sum_of, wavesum.show_point(q.low, m.column_type) AS low, wavesum.show_point(q.high, m.column_type) AS high,
       q.bounds, q.weight, q.last_seen
FROM wavesum.models m, pg_catalog.jsonb_to_recordset(m.review -> 'workload') AS q(low float8, high float8, bounds text, weight float8, last_seen timestamptz);
COMMENT ON VIEW wavesum.workload IS 'The heaviest ranges that each synopsis is fitted to. bounds is as for a range type; a NULL end is open.';
GRANT SELECT ON wavesum.workload TO PUBLIC;

CREATE VIEW wavesum.synopsis_accuracy AS
SELECT m.table_name, m.column_name, m.sum_of, a.method, a.method = m.model ->> 'method' AS chosen,
       a.queries, a.synthetic, a.relative_error, a.median_q_error, a.p95_q_error
FROM wavesum.models m, pg_catalog.jsonb_to_recordset(m.review -> 'accuracy')
     AS a(method text, queries int, synthetic boolean, relative_error float8, median_q_error float8, p95_q_error float8);
COMMENT ON VIEW wavesum.synopsis_accuracy IS 'Each method''s error, and that of Postgres''s statistics (method "postgres"), on queries that were not used in the fit.';
GRANT SELECT ON wavesum.synopsis_accuracy TO PUBLIC;

-- The number of bins below a cut just before a point, or with "after" just after it.
CREATE FUNCTION wavesum.bins_below(model jsonb, point float8, after boolean) RETURNS float8
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    edges  constant float8[] := ARRAY(SELECT jsonb_array_elements_text(model -> 'edges'));
    bins   constant int := cardinality(edges) - 1;
    origin constant float8 := model ->> 'origin';
    step   constant float8 := model ->> 'step';
    bin    int;
BEGIN
    IF bins < 1 OR point < edges[1] - step THEN
        RETURN 0;
    ELSIF point > edges[bins + 1] + step THEN
        RETURN bins;
    END IF;
    point := CASE
        WHEN step > 0 AND after THEN origin + (floor((point - origin) / step + 1e-6) + 0.5) * step
        WHEN step > 0 THEN origin + (ceil((point - origin) / step - 1e-6) - 0.5) * step
        WHEN after THEN point + greatest(abs(point), 1e-280) * 2::float8 ^ -44
        ELSE point END;
    bin := (SELECT count(*) FROM unnest(edges) edge WHERE edge < point);
    IF bin = 0 THEN
        RETURN 0;
    ELSIF point >= edges[bins + 1] THEN
        RETURN bins;
    END IF;
    -- Halved, so that the widest bins do not overflow.
    RETURN bin - 1 + (point / 2 - edges[bin] / 2) / (edges[bin + 1] / 2 - edges[bin] / 2);
END $$;
COMMENT ON FUNCTION wavesum.bins_below(jsonb, float8, boolean) IS 'Internal: where a point lies among a model''s bins.';

CREATE FUNCTION wavesum.model_of(relation regclass, name text, summed text) RETURNS wavesum.models
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    found_model wavesum.models;
BEGIN
    IF NOT wavesum.may_read(relation) THEN
        RAISE EXCEPTION 'permission denied for table %: an estimate covers every row', relation USING ERRCODE = 'insufficient_privilege';
    END IF;
    SELECT * INTO found_model FROM wavesum.models m
    WHERE m.table_name = relation AND m.column_name = name AND (summed IS NULL OR m.sum_of = summed) ORDER BY m.sum_of NULLS FIRST LIMIT 1;
    IF NOT FOUND THEN
        RAISE EXCEPTION 'column "%" of % has no such synopsis', name, relation USING ERRCODE = 'undefined_object';
    ELSIF found_model.model IS NULL THEN
        RAISE EXCEPTION 'the synopsis of column "%" of % is not fitted yet: %', name, relation, found_model.detail USING ERRCODE = 'object_not_in_prerequisite_state';
    END IF;
    RETURN found_model;
END $$;
COMMENT ON FUNCTION wavesum.model_of(regclass, text, text) IS 'Internal: a column''s synopsis of a sum if one is named, else that of rows, else its first of a sum.';

CREATE FUNCTION wavesum.estimate_between(m wavesum.models, low float8, high float8) RETURNS float8
LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN low > high THEN 0 WHEN m.sum_of IS NOT NULL THEN binned + heavy
                ELSE least(greatest(binned, 0) + heavy, (m.model ->> 'rows')::float8) END
    FROM wavesum.bins_below(m.model, coalesce(low, '-Infinity'), false) AS first,
         wavesum.bins_below(m.model, coalesce(high, 'NaN'), true) AS last,
         LATERAL (SELECT coalesce(sum(per_bin * greatest(least(last, "to") - greatest(first, "from"), 0)), 0) AS binned
                  FROM jsonb_array_elements(m.model -> 'coefficients') c, jsonb_to_recordset(c -> 'spans') AS s("from" int, "to" int, per_bin float8)) b,
         LATERAL (SELECT coalesce(sum(amount), 0) AS heavy FROM jsonb_to_recordset(m.model -> 'heavy') AS h(value float8, amount float8)
                  WHERE value BETWEEN coalesce(low, '-Infinity') AND coalesce(high, 'NaN')) h
$$;
COMMENT ON FUNCTION wavesum.estimate_between(wavesum.models, float8, float8) IS 'Internal: a model''s estimate between two points of its domain.';

CREATE FUNCTION wavesum.estimate(table_name regclass, column_name text, low text, high text, sum_of text DEFAULT NULL) RETURNS float8
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    m constant wavesum.models := wavesum.model_of(table_name, column_name, sum_of);
    since_1970 constant numeric := 946684800;
BEGIN
    IF m.column_type = 'timestamptz'::regtype THEN
        RETURN wavesum.estimate_between(m, (extract(epoch FROM low::timestamptz) - since_1970) * 1e6, (extract(epoch FROM high::timestamptz) - since_1970) * 1e6);
    ELSIF m.column_type::oid IN ('timestamp'::regtype, 'date'::regtype) THEN
        RETURN wavesum.estimate_between(m, (extract(epoch FROM low::timestamp) - since_1970) * 1e6, (extract(epoch FROM high::timestamp) - since_1970) * 1e6);
    END IF;
    RETURN wavesum.estimate_between(m, low::float8, high::float8);
END $$;

CREATE FUNCTION wavesum.estimate(table_name regclass, column_name text, low float8, high float8, sum_of text DEFAULT NULL) RETURNS float8
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
    SELECT wavesum.estimate(table_name, column_name, low::text, high::text, sum_of)
$$;

CREATE FUNCTION wavesum.estimate(table_name regclass, column_name text, low timestamptz, high timestamptz, sum_of text DEFAULT NULL) RETURNS float8
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp SET datestyle = 'ISO' AS $$
    SELECT wavesum.estimate(table_name, column_name, low::text, high::text, sum_of)
$$;

COMMENT ON FUNCTION wavesum.estimate(regclass, text, text, text, text) IS 'Estimates the rows, or the sum, BETWEEN low AND high from the stored synopsis. A NULL end is open.';
COMMENT ON FUNCTION wavesum.estimate(regclass, text, float8, float8, text) IS 'The same, for a column of numbers.';
COMMENT ON FUNCTION wavesum.estimate(regclass, text, timestamptz, timestamptz, text) IS 'The same, for a column of times.';
