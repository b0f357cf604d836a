\echo Use "ALTER EXTENSION wavesum UPDATE" or "wavesum install" to load this file. \quit

CREATE OR REPLACE FUNCTION wavesum.version() RETURNS text LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$ SELECT '5' $$;

-- There is no foreign key, so that a location outlasts tracking its table anew with other value columns.
CREATE TABLE wavesum.located (
    relation   regclass PRIMARY KEY,
    key_column text NOT NULL,
    sensors    regclass NOT NULL,
    id_column  text NOT NULL,
    x_column   text NOT NULL,
    y_column   text NOT NULL
);
COMMENT ON TABLE wavesum.located IS 'Internal: where the coordinates of each table''s sensors are. A row counts while the table is tracked.';

DO $$
BEGIN
    IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'wavesum') THEN
        PERFORM pg_catalog.pg_extension_config_dump('wavesum.located',
            'WHERE (SELECT count(*) FROM pg_catalog.pg_class WHERE oid IN (relation, sensors)) = 2');
    END IF;
END $$;

CREATE OR REPLACE VIEW wavesum.sources AS
SELECT relation, time_column || key_columns AS identity FROM wavesum.tracked
UNION ALL SELECT relation, NULL FROM wavesum.summarized
UNION ALL SELECT sensors, ARRAY[id_column] FROM wavesum.located JOIN wavesum.tracked USING (relation);

CREATE VIEW wavesum.locations WITH (security_barrier) AS
SELECT l.relation AS table_name, key_column, sensors AS sensor_table, id_column, x_column, y_column, l.xmin AS version
FROM wavesum.located l JOIN wavesum.tracked USING (relation) JOIN pg_catalog.pg_class c ON c.oid = l.sensors
WHERE pg_catalog.has_table_privilege(l.relation, 'SELECT') OR (SELECT wavesum.may_serve(current_user));
COMMENT ON VIEW wavesum.locations IS 'The arguments that each table was located with, and a version that changes with them.';
GRANT SELECT ON wavesum.locations TO PUBLIC;

CREATE FUNCTION wavesum.joining_columns(relation regclass, sensors regclass, keys text[])
RETURNS TABLE (key_column text, id_column text, likelihood integer) LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT k.attname::text, i.attname::text,
           CASE WHEN EXISTS (SELECT FROM pg_constraint WHERE conrelid = relation AND confrelid = sensors
                             AND conkey = ARRAY[k.attnum] AND confkey = ARRAY[i.attnum]) THEN 3
                WHEN k.attname = i.attname THEN 2
                WHEN EXISTS (SELECT FROM pg_constraint WHERE conrelid = sensors AND contype = 'p' AND conkey = ARRAY[i.attnum]) THEN 1
                ELSE 0 END
    FROM pg_attribute k, pg_attribute i
    WHERE k.attrelid = relation AND k.attname = ANY (keys) AND i.attrelid = sensors AND i.attnum > 0 AND NOT i.attisdropped
$$;
COMMENT ON FUNCTION wavesum.joining_columns(regclass, regclass, text[]) IS 'Internal: the columns that a table and its sensors might be joined by.';

CREATE FUNCTION wavesum.forget_location(relation regclass) RETURNS boolean LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    released regclass;
BEGIN
    DELETE FROM wavesum.located l WHERE l.relation = forget_location.relation RETURNING sensors INTO released;
    IF released IS NOT NULL THEN
        PERFORM wavesum.publish(released);
    END IF;
    RETURN released IS NOT NULL;
END $$;
COMMENT ON FUNCTION wavesum.forget_location(regclass) IS 'Internal: releases a table''s sensor table, and reports whether it had one.';
REVOKE ALL ON FUNCTION wavesum.forget_location(regclass) FROM PUBLIC;

CREATE FUNCTION wavesum.locate(table_name regclass, sensor_table regclass, x_column text, y_column text,
                               key_column text DEFAULT NULL, id_column text DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    id_types   CONSTANT regtype[] := '{int2,int4,int8,text,varchar,uuid}';
    keys       text[];
    candidates bigint;
    key        pg_attribute;
    id         pg_attribute;
BEGIN
    PERFORM wavesum.require_owner(table_name), wavesum.require_owner(sensor_table);
    SELECT key_columns INTO keys FROM wavesum.tracked WHERE relation = table_name FOR SHARE;
    IF NOT FOUND THEN
        RAISE EXCEPTION '% is not tracked', table_name USING ERRCODE = 'undefined_object', HINT = 'Call wavesum.track first.';
    ELSIF keys = '{}' THEN
        RAISE EXCEPTION '% is tracked without key columns, so it has no sensors', table_name USING ERRCODE = 'invalid_parameter_value';
    ELSIF key_column <> ALL (keys) THEN
        RAISE EXCEPTION '"%" is not a key column of %', key_column, table_name USING ERRCODE = 'undefined_column';
    ELSIF sensor_table = table_name THEN
        RAISE EXCEPTION 'the sensor table must be another table than %', table_name USING ERRCODE = 'invalid_parameter_value';
    END IF;
    PERFORM wavesum.require_replicable(sensor_table);
    PERFORM wavesum.require_column(sensor_table, c, 'coordinate', '{int2,int4,int8,numeric,float4,float8}') FROM unnest(ARRAY[x_column, y_column]) c;
    PERFORM wavesum.require_column(sensor_table, id_column, 'id', id_types) WHERE id_column IS NOT NULL;
    IF key_column IS NULL OR id_column IS NULL THEN
        SELECT j.key_column, j.id_column, count(*) OVER (PARTITION BY likelihood) INTO key_column, id_column, candidates
        FROM wavesum.joining_columns(table_name, sensor_table, keys) j
        WHERE j.key_column = coalesce(locate.key_column, j.key_column) AND coalesce(j.id_column = locate.id_column, likelihood > 0)
        ORDER BY likelihood DESC LIMIT 1;
        IF candidates IS DISTINCT FROM 1 THEN
            RAISE EXCEPTION 'cannot tell which columns join % to %', table_name, sensor_table
                USING ERRCODE = 'ambiguous_column', HINT = 'Name them with key_column and id_column.';
        END IF;
    END IF;
    PERFORM wavesum.require_column(sensor_table, id_column, 'id', id_types);
    IF x_column = y_column OR id_column IN (x_column, y_column) THEN
        RAISE EXCEPTION 'the id and the coordinates must be three different columns' USING ERRCODE = 'duplicate_column';
    END IF;
    SELECT * INTO key FROM pg_attribute WHERE attrelid = table_name AND attname = key_column;
    SELECT * INTO id FROM pg_attribute WHERE attrelid = sensor_table AND attname = id_column;
    IF key.attcollation <> id.attcollation OR (SELECT count(DISTINCT typcategory) FROM pg_type WHERE oid IN (key.atttypid, id.atttypid)) > 1 THEN
        RAISE EXCEPTION 'key column "%" (%) and id column "%" (%) differ in kind or collation', key_column, key.atttypid::regtype, id_column, id.atttypid::regtype
            USING ERRCODE = 'datatype_mismatch';
    END IF;
    PERFORM wavesum.forget_location(relation) FROM wavesum.located l
    WHERE relation = table_name AND l <> (table_name, locate.key_column, sensor_table, locate.id_column, locate.x_column, locate.y_column)::wavesum.located;
    INSERT INTO wavesum.located VALUES (table_name, key_column, sensor_table, id_column, x_column, y_column) ON CONFLICT DO NOTHING;
    PERFORM wavesum.publish(sensor_table);
END $$;
COMMENT ON FUNCTION wavesum.locate(regclass, regclass, text, text, text, text) IS
    'Has the proxy answer aggregates over the sensors in a region. The tables join by a foreign key, a shared name or the primary key, unless the columns are named.';

CREATE FUNCTION wavesum.unlocate(table_name regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM wavesum.require_owner(table_name);
    IF NOT wavesum.forget_location(table_name) THEN
        RAISE EXCEPTION '% is not located', table_name USING ERRCODE = 'undefined_object';
    END IF;
END $$;
COMMENT ON FUNCTION wavesum.unlocate(regclass) IS 'Undoes wavesum.locate, and restores the sensor table''s replica identity.';

CREATE OR REPLACE FUNCTION wavesum.untrack(table_name regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM wavesum.require_owner(table_name);
    DELETE FROM wavesum.tracked WHERE relation = table_name;
    IF NOT FOUND THEN
        RAISE EXCEPTION '% is not tracked', table_name USING ERRCODE = 'undefined_object';
    END IF;
    PERFORM wavesum.publish(table_name), wavesum.forget_location(table_name);
END $$;

-- The haversine formula. A body in this form binds its names now and can still be inlined, which SET search_path
-- would prevent. float8smaller is LEAST that keeps a NULL.
CREATE FUNCTION wavesum.within_meters(lon float8, lat float8, lon0 float8, lat0 float8, metres float8) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN lon + lat + lon0 + lat0 <> 'NaN'
   AND 2 * 6371008.8::float8 * asin(sqrt(float8smaller(1, abs(sind((lat - lat0) / 2) ^ 2 + cosd(lat) * cosd(lat0) * sind((lon - lon0) / 2) ^ 2)))) <= metres;
COMMENT ON FUNCTION wavesum.within_meters(float8, float8, float8, float8, float8) IS
    'Whether two places, in degrees, are at most so far apart on a sphere of the Earth''s mean radius.';
