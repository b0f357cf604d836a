\echo Use "CREATE EXTENSION wavesum" or "wavesum install" to load this file. \quit

-- CREATE EXTENSION takes a schema that exists already, as in a restore. Whoever else could create objects in it
-- could have our SECURITY DEFINER functions call theirs.
DO $$
DECLARE
    grantee text;
BEGIN
    IF EXISTS (SELECT FROM pg_catalog.pg_depend WHERE refclassid = 'pg_catalog.pg_namespace'::pg_catalog.regclass
               AND refobjid = 'wavesum'::pg_catalog.regnamespace AND classid <> 'pg_catalog.pg_extension'::pg_catalog.regclass) THEN
        RAISE EXCEPTION 'schema wavesum already exists and is not empty' USING ERRCODE = 'duplicate_schema',
            HINT = 'If "wavesum install" made it, it needs no extension.';
    END IF;
    ALTER SCHEMA wavesum OWNER TO CURRENT_USER;
    FOR grantee IN SELECT CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::pg_catalog.regrole::text END
                   FROM pg_catalog.pg_namespace n, pg_catalog.aclexplode(n.nspacl) a WHERE n.nspname = 'wavesum' AND a.grantee <> n.nspowner LOOP
        EXECUTE pg_catalog.format('REVOKE CREATE ON SCHEMA wavesum FROM %s CASCADE', grantee);
    END LOOP;
END $$;

GRANT USAGE ON SCHEMA wavesum TO PUBLIC;
COMMENT ON SCHEMA wavesum IS 'Configuration and status of the wavesum proxy.';

CREATE FUNCTION wavesum.version() RETURNS text LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$ SELECT '1' $$;
COMMENT ON FUNCTION wavesum.version() IS 'The version of this schema.';

CREATE TABLE wavesum.tracked (
    relation      regclass PRIMARY KEY,
    time_column   text NOT NULL,
    key_columns   text[] NOT NULL,
    value_columns text[]
);
COMMENT ON TABLE wavesum.tracked IS 'Internal: the tracked tables. NULL value_columns means every numeric column.';

CREATE TABLE wavesum.published (
    leaf           regclass PRIMARY KEY,
    identity_was   "char",
    identity_index text
);
COMMENT ON TABLE wavesum.published IS 'Internal: tables in the publication, with the replica identity to restore if wavesum changed it.';

CREATE TABLE wavesum.status (
    relation regclass REFERENCES wavesum.tracked ON DELETE CASCADE,
    proxy    text,
    state    text NOT NULL,
    rows     bigint,
    bytes    bigint,
    detail   text,
    PRIMARY KEY (relation, proxy)
);
COMMENT ON TABLE wavesum.status IS 'Internal: what each proxy last reported. A row counts while its proxy is connected.';

-- As an extension, pg_dump leaves out our tables' rows unless told otherwise.
DO $$
BEGIN
    IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'wavesum') THEN
        PERFORM pg_catalog.pg_extension_config_dump('wavesum.tracked', 'WHERE EXISTS (SELECT FROM pg_catalog.pg_class WHERE oid = relation)');
        PERFORM pg_catalog.pg_extension_config_dump('wavesum.published', 'WHERE EXISTS (SELECT FROM pg_catalog.pg_class WHERE oid = leaf)');
    END IF;
END $$;

CREATE FUNCTION wavesum.caller() RETURNS name LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE current_setting('role') WHEN 'none' THEN session_user ELSE current_setting('role')::name END
$$;
COMMENT ON FUNCTION wavesum.caller() IS 'Internal: the session''s role, also inside a SECURITY DEFINER function.';

CREATE FUNCTION wavesum.may_serve(role name) RETURNS boolean LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT r.rolreplication OR pg_has_role(r.oid, n.nspowner, 'USAGE')
    FROM pg_roles r, pg_namespace n WHERE r.rolname = role AND n.nspname = 'wavesum'
$$;
COMMENT ON FUNCTION wavesum.may_serve(name) IS 'Internal: whether a role may act as a proxy: it has REPLICATION or owns this schema.';

CREATE FUNCTION wavesum.may_read(relation regclass) RETURNS boolean LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT coalesce(has_table_privilege(relation, 'SELECT') AND NOT row_security_active(relation), false)
$$;
COMMENT ON FUNCTION wavesum.may_read(regclass) IS 'Whether the current role may read every row and column of a table.';

CREATE FUNCTION wavesum.require_owner(relation regclass) RETURNS void LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF relation IS NULL THEN
        RAISE EXCEPTION 'the table must not be NULL' USING ERRCODE = 'null_value_not_allowed';
    END IF;
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = relation AND pg_has_role(wavesum.caller(), relowner, 'USAGE')) THEN
        RAISE EXCEPTION 'must be owner of table %', relation USING ERRCODE = 'insufficient_privilege';
    END IF;
END $$;
COMMENT ON FUNCTION wavesum.require_owner(regclass) IS 'Internal: fails unless the session''s role owns the table.';

CREATE FUNCTION wavesum.family(relation regclass) RETURNS SETOF regclass LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE family(oid) AS (
        SELECT relation::oid UNION SELECT i.inhrelid FROM pg_inherits i JOIN family f ON i.inhparent = f.oid
    )
    SELECT oid::regclass FROM family
$$;
COMMENT ON FUNCTION wavesum.family(regclass) IS 'Internal: a table and all its partitions or children.';

CREATE FUNCTION wavesum.require_replicable(relation regclass) RETURNS void LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    member pg_class;
    fault  text;
BEGIN
    FOR member IN SELECT c.* FROM wavesum.family(relation) f JOIN pg_class c ON c.oid = f LOOP
        fault := CASE
            WHEN member.relkind = 'v' THEN 'is a view; name the table under it'
            WHEN member.relkind = 'm' THEN 'is a materialized view, which Postgres does not replicate'
            WHEN member.relkind = 'f' THEN 'is a foreign table, which Postgres does not replicate'
            WHEN member.relkind NOT IN ('r', 'p') THEN 'is not a table'
            WHEN member.relpersistence = 'u' THEN 'is unlogged, so Postgres does not replicate it'
            WHEN member.relpersistence = 't' THEN 'is temporary, so Postgres does not replicate it'
            WHEN member.oid < 16384 OR member.relnamespace = 'wavesum'::regnamespace THEN 'is a system table'
        END;
        IF fault IS NOT NULL THEN
            RAISE EXCEPTION '% %', member.oid::regclass, fault USING ERRCODE = 'wrong_object_type';
        END IF;
    END LOOP;
END $$;
COMMENT ON FUNCTION wavesum.require_replicable(regclass) IS 'Internal: fails unless logical replication carries every row of the table.';

CREATE FUNCTION wavesum.require_column(relation regclass, name text, purpose text, types regtype[]) RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    col pg_attribute;
BEGIN
    SELECT * INTO col FROM pg_attribute WHERE attrelid = relation AND attname = name AND attnum > 0 AND NOT attisdropped;
    IF NOT FOUND THEN
        RAISE EXCEPTION '% column "%" does not exist in %', purpose, name, relation USING ERRCODE = 'undefined_column';
    ELSIF col.atttypid <> ALL (types::oid[]) THEN
        RAISE EXCEPTION '% column "%" has type %; it must be one of: %', purpose, name, col.atttypid::regtype, array_to_string(types, ', ')
            USING ERRCODE = 'datatype_mismatch';
    ELSIF col.attgenerated <> '' THEN
        RAISE EXCEPTION '% column "%" is generated, so Postgres does not replicate it', purpose, name USING ERRCODE = 'feature_not_supported';
    ELSIF EXISTS (SELECT FROM pg_collation WHERE oid = col.attcollation AND NOT collisdeterministic) THEN
        RAISE EXCEPTION '% column "%" has a nondeterministic collation', purpose, name USING ERRCODE = 'feature_not_supported';
    END IF;
END $$;
COMMENT ON FUNCTION wavesum.require_column(regclass, text, text, regtype[]) IS 'Internal: fails unless the column exists, is replicated and has one of the types.';

CREATE VIEW wavesum.sources AS
SELECT relation, time_column || key_columns AS identity FROM wavesum.tracked;
COMMENT ON VIEW wavesum.sources IS 'Internal: tables to replicate, each with the key that would suffice as its replica identity (NULL: none would).';

CREATE VIEW wavesum.pending AS
WITH wanted AS (
    SELECT c.oid::regclass AS leaf,
           c.relreplident <> 'f' AND NOT bool_and(coalesce(k.columns @> s.identity AND k.columns <@ s.identity, false)) AS needs_full
    FROM wavesum.sources s
    CROSS JOIN LATERAL wavesum.family(s.relation) f
    JOIN pg_catalog.pg_class c ON c.oid = f AND c.relkind = 'r' AND c.relpersistence = 'p'
    CROSS JOIN LATERAL (
        SELECT array_agg(a.attname::text) AS columns
        FROM pg_catalog.pg_index i JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid AND a.attnum = ANY (i.indkey[0:i.indnkeyatts - 1])
        WHERE i.indrelid = c.oid AND i.indimmediate AND i.indisvalid
          AND CASE c.relreplident WHEN 'd' THEN i.indisprimary WHEN 'i' THEN i.indisreplident END
    ) k
    GROUP BY c.oid, c.relreplident
), listed AS (
    SELECT r.prrelid::regclass AS leaf FROM pg_catalog.pg_publication_rel r JOIN pg_catalog.pg_publication p ON p.oid = r.prpubid
    WHERE p.pubname = 'wavesum'
)
SELECT leaf, w.leaf IS NOT NULL AS wanted, coalesce(w.needs_full, false) AS needs_full, l.leaf IS NOT NULL AS listed
FROM wanted w FULL JOIN listed l USING (leaf) FULL JOIN wavesum.published p USING (leaf)
WHERE w.leaf IS NULL OR l.leaf IS NULL OR w.needs_full;
COMMENT ON VIEW wavesum.pending IS 'Internal: tables whose place in the publication or whose replica identity is not yet as it should be.';

CREATE FUNCTION wavesum.settle(step wavesum.pending) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET client_min_messages = error AS $$
DECLARE
    was wavesum.published;
    index_name text;
    owner regrole := (SELECT relowner FROM pg_class WHERE oid = step.leaf);
BEGIN
    IF step.wanted THEN
        IF NOT pg_has_role(owner, 'USAGE') THEN
            RAISE EXCEPTION 'role % installed wavesum, and cannot publish % without its owner''s rights; run: GRANT % TO %',
                current_user, step.leaf, owner, quote_ident(current_user) USING ERRCODE = 'insufficient_privilege';
        END IF;
        INSERT INTO wavesum.published VALUES (step.leaf) ON CONFLICT DO NOTHING;
        -- The identity comes first: a published table without one refuses its owner's UPDATE and DELETE.
        IF step.needs_full THEN
            UPDATE wavesum.published
            SET identity_was = (SELECT relreplident FROM pg_class WHERE oid = leaf),
                identity_index = (SELECT c.relname FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid WHERE i.indrelid = leaf AND i.indisreplident)
            WHERE leaf = step.leaf;
            EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY FULL', step.leaf);
        END IF;
        IF NOT EXISTS (SELECT FROM pg_publication WHERE pubname = 'wavesum') THEN
            CREATE PUBLICATION wavesum;
            COMMENT ON PUBLICATION wavesum IS 'The tables that the wavesum proxy follows.';
        END IF;
        IF NOT step.listed THEN
            -- A writer that spans this commit could keep the table out of the stream for good.
            EXECUTE format('LOCK TABLE ONLY %s IN SHARE ROW EXCLUSIVE MODE', step.leaf);
            EXECUTE format('ALTER PUBLICATION wavesum ADD TABLE ONLY %s', step.leaf);
        END IF;
        RETURN;
    END IF;
    IF step.listed THEN
        EXECUTE format('ALTER PUBLICATION wavesum DROP TABLE ONLY %s', step.leaf);
    END IF;
    DELETE FROM wavesum.published WHERE leaf = step.leaf RETURNING * INTO was;
    -- Another publication may have come to rely on the identity.
    IF was.identity_was IS NOT NULL AND EXISTS (SELECT FROM pg_class WHERE oid = step.leaf AND relreplident = 'f')
       AND NOT EXISTS (SELECT FROM pg_publication_tables t WHERE format('%I.%I', t.schemaname, t.tablename) = step.leaf::text
                       AND was.identity_was <> 'i' AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = step.leaf AND indisprimary)) THEN
        SELECT c.relname INTO index_name FROM pg_index i JOIN pg_class c ON c.oid = i.indexrelid
        WHERE i.indrelid = step.leaf AND c.relname = was.identity_index;
        EXECUTE format('ALTER TABLE ONLY %s REPLICA IDENTITY %s', step.leaf,
            CASE WHEN was.identity_was = 'n' THEN 'NOTHING' WHEN index_name IS NOT NULL THEN format('USING INDEX %I', index_name) ELSE 'DEFAULT' END);
    END IF;
END $$;
COMMENT ON FUNCTION wavesum.settle(wavesum.pending) IS 'Internal: publishes one table, or withdraws it and restores its replica identity.';
REVOKE ALL ON FUNCTION wavesum.settle(wavesum.pending) FROM PUBLIC;

CREATE FUNCTION wavesum.publish(relation regclass) RETURNS void LANGUAGE plpgsql
SET search_path = pg_catalog, pg_temp SET lock_timeout = '10s' AS $$
BEGIN
    LOCK TABLE wavesum.published IN SHARE ROW EXCLUSIVE MODE;
    PERFORM wavesum.settle(p) FROM wavesum.pending p WHERE p.leaf IN (SELECT wavesum.family(relation));
END $$;
COMMENT ON FUNCTION wavesum.publish(regclass) IS 'Internal: brings a table and its partitions in line with wavesum.sources.';
REVOKE ALL ON FUNCTION wavesum.publish(regclass) FROM PUBLIC;

CREATE FUNCTION wavesum.require_proxy() RETURNS void LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF NOT wavesum.may_serve(wavesum.caller()) THEN
        RAISE EXCEPTION 'role % may not replicate; run: ALTER ROLE % REPLICATION', wavesum.caller(), quote_ident(wavesum.caller())
            USING ERRCODE = 'insufficient_privilege';
    END IF;
END $$;
COMMENT ON FUNCTION wavesum.require_proxy() IS 'Internal: fails unless the session''s role may act as a proxy.';

-- A dump writes a dropped table's regclass as a bare OID, which in the restored database can be another table's.
CREATE FUNCTION wavesum.forget_dropped() RETURNS void LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
    DELETE FROM wavesum.tracked t WHERE NOT EXISTS (SELECT FROM pg_class c WHERE c.oid = t.relation);
$$;
COMMENT ON FUNCTION wavesum.forget_dropped() IS 'Internal: removes the configuration of tables that have been dropped.';
REVOKE ALL ON FUNCTION wavesum.forget_dropped() FROM PUBLIC;

-- The short lock timeout keeps our wait for a busy table from queueing its other users.
CREATE FUNCTION wavesum.adopt() RETURNS TABLE (leaf regclass, failure text) LANGUAGE plpgsql SECURITY DEFINER
SET search_path = pg_catalog, pg_temp SET lock_timeout = '50ms' AS $$
DECLARE
    step wavesum.pending;
BEGIN
    PERFORM wavesum.require_proxy();
    PERFORM wavesum.forget_dropped();
    IF NOT EXISTS (SELECT FROM wavesum.pending) THEN
        RETURN;
    END IF;
    LOCK TABLE wavesum.published IN SHARE ROW EXCLUSIVE MODE;
    FOR step IN SELECT * FROM wavesum.pending LOOP
        BEGIN
            PERFORM wavesum.settle(step);
        EXCEPTION
            WHEN lock_not_available THEN
                -- Stop here, to let go of the locks already taken.
                RETURN QUERY SELECT step.leaf, SQLERRM;
                RETURN;
            WHEN OTHERS THEN
                RETURN QUERY SELECT step.leaf, SQLERRM;
        END;
    END LOOP;
END $$;
COMMENT ON FUNCTION wavesum.adopt() IS 'For the proxy: publishes new partitions and releases detached ones. Returns those that failed.';

CREATE FUNCTION wavesum.track(table_name regclass, time_column text, key_columns text[] DEFAULT '{}', value_columns text[] DEFAULT NULL)
RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    repeated text;
BEGIN
    PERFORM wavesum.require_owner(table_name);
    PERFORM wavesum.require_replicable(table_name);
    PERFORM wavesum.require_column(table_name, time_column, 'time', '{timestamptz,timestamp,date,int2,int4,int8}');
    PERFORM wavesum.require_column(table_name, c, 'key', '{int2,int4,int8,text,varchar,uuid}') FROM unnest(key_columns) c;
    PERFORM wavesum.require_column(table_name, c, 'value', '{int2,int4,int8,numeric,float4,float8}') FROM unnest(value_columns) c;
    SELECT c INTO repeated FROM unnest(time_column || key_columns || value_columns) c GROUP BY c HAVING count(*) > 1;
    IF FOUND THEN
        RAISE EXCEPTION 'column "%" is named more than once', repeated USING ERRCODE = 'duplicate_column';
    END IF;
    DELETE FROM wavesum.tracked t
    WHERE t.relation = table_name
      AND (t.time_column, t.key_columns, t.value_columns) IS DISTINCT FROM (track.time_column, coalesce(track.key_columns, '{}'), track.value_columns);
    INSERT INTO wavesum.tracked VALUES (table_name, time_column, coalesce(key_columns, '{}'), value_columns) ON CONFLICT DO NOTHING;
    PERFORM wavesum.publish(table_name);
    IF current_setting('wal_level') <> 'logical' THEN
        RAISE WARNING 'wal_level is %, so queries on % will be relayed', current_setting('wal_level'), table_name
            USING HINT = 'Run ALTER SYSTEM SET wal_level = logical, then restart Postgres.';
    END IF;
END $$;
COMMENT ON FUNCTION wavesum.track(regclass, text, text[], text[]) IS 'Has the proxy accelerate range aggregates on a table. value_columns defaults to every numeric column.';

CREATE FUNCTION wavesum.untrack(table_name regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM wavesum.require_owner(table_name);
    DELETE FROM wavesum.tracked WHERE relation = table_name;
    IF NOT FOUND THEN
        RAISE EXCEPTION '% is not tracked', table_name USING ERRCODE = 'undefined_object';
    END IF;
    PERFORM wavesum.publish(table_name);
END $$;
COMMENT ON FUNCTION wavesum.untrack(regclass) IS 'Stops accelerating a table and restores its replica identity.';

CREATE VIEW wavesum.configuration WITH (security_barrier) AS
SELECT *, xmin AS version FROM wavesum.tracked
WHERE pg_catalog.has_table_privilege(relation, 'SELECT') OR (SELECT wavesum.may_serve(current_user));
COMMENT ON VIEW wavesum.configuration IS 'The arguments that each table was tracked with, and a version that changes with them.';
GRANT SELECT ON wavesum.configuration TO PUBLIC;

CREATE VIEW wavesum.proxies AS
SELECT application_name AS proxy, usename AS role FROM pg_catalog.pg_stat_activity
WHERE datname = pg_catalog.current_database() AND application_name ~ '^wavesum [0-9a-f]+$';
COMMENT ON VIEW wavesum.proxies IS 'Internal: the proxies connected to this database.';

CREATE FUNCTION wavesum.report(relation regclass, state text, rows bigint, bytes bigint, detail text) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT wavesum.require_proxy();
    DELETE FROM wavesum.status WHERE proxy NOT IN (SELECT proxy FROM wavesum.proxies);
    INSERT INTO wavesum.status
    SELECT t.relation, current_setting('application_name'), state, rows, bytes, detail FROM wavesum.tracked t WHERE t.relation = report.relation
    FOR KEY SHARE
    ON CONFLICT ON CONSTRAINT status_pkey
    DO UPDATE SET state = excluded.state, rows = excluded.rows, bytes = excluded.bytes, detail = excluded.detail;
$$;
COMMENT ON FUNCTION wavesum.report(regclass, text, bigint, bigint, text) IS 'For the proxy: records the state of a tracked table.';

CREATE VIEW wavesum.readiness AS
SELECT CASE WHEN obstacle IS NULL THEN 'loading' ELSE 'unavailable' END AS state, coalesce(obstacle, 'waiting for the proxy') AS detail
FROM (
    SELECT CASE
        WHEN pg_catalog.current_setting('wal_level') <> 'logical'
            THEN 'wal_level is not logical; run: ALTER SYSTEM SET wal_level = logical; then restart Postgres'
        WHEN count(*) = 0 THEN 'no proxy is connected; run: wavesum serve'
        WHEN NOT bool_or(wavesum.may_serve(role))
            THEN pg_catalog.format('role %1$s may not replicate; run: ALTER ROLE %1$I REPLICATION', min(role::text))
    END AS obstacle
    FROM wavesum.proxies
) p;
COMMENT ON VIEW wavesum.readiness IS 'Internal: the state to show for what no proxy has reported on.';

CREATE VIEW wavesum.tables WITH (security_barrier) AS
SELECT t.relation AS table_name, coalesce(s.state, r.state) AS state, s.rows, s.bytes, coalesce(s.detail, r.detail) AS detail
FROM wavesum.tracked t
CROSS JOIN wavesum.readiness r
LEFT JOIN LATERAL (
    SELECT * FROM wavesum.status s WHERE s.relation = t.relation AND s.proxy IN (SELECT proxy FROM wavesum.proxies)
    ORDER BY s.state <> 'ready', s.state LIMIT 1
) s ON true
WHERE wavesum.may_read(t.relation);
COMMENT ON VIEW wavesum.tables IS 'The tracked tables that the current role may read in full: loading, ready or unavailable, and the memory they take.';
GRANT SELECT ON wavesum.tables TO PUBLIC;
