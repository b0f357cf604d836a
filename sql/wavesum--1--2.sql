\echo Use "ALTER EXTENSION wavesum UPDATE" or "wavesum install" to load this file. \quit

CREATE OR REPLACE FUNCTION wavesum.version() RETURNS text LANGUAGE sql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$ SELECT '2' $$;

CREATE SEQUENCE wavesum.archive_ids AS integer;
COMMENT ON SEQUENCE wavesum.archive_ids IS 'Internal: numbers the archives.';

CREATE TABLE wavesum.archived (
    id         integer CONSTRAINT archived_pkey PRIMARY KEY DEFAULT pg_catalog.nextval('wavesum.archive_ids'),
    relation   regclass CONSTRAINT archived_relation_key UNIQUE,
    packed_as  text[] NOT NULL,
    owner      regrole NOT NULL,
    owner_name name NOT NULL,
    axes       text[] NOT NULL DEFAULT '{}',
    columns    jsonb NOT NULL DEFAULT '[]'
);
COMMENT ON TABLE wavesum.archived IS 'Internal: one row for each archive, with its table''s schema, name and owner at the last pack. axes names the time, x and y columns.';

CREATE TABLE wavesum.segments (
    archive    integer NOT NULL REFERENCES wavesum.archived ON DELETE CASCADE,
    number     integer NOT NULL,
    rows       integer NOT NULL,
    time_min   float8 NOT NULL,
    time_max   float8 NOT NULL,
    x_min      float8 NOT NULL,
    x_max      float8 NOT NULL,
    y_min      float8 NOT NULL,
    y_max      float8 NOT NULL,
    level_ends integer[] NOT NULL,
    data       bytea NOT NULL,
    PRIMARY KEY (archive, number)
);
COMMENT ON TABLE wavesum.segments IS 'Internal: the progressive segments. Times are seconds since 1970; level n is the first level_ends[n + 1] bytes of data.';

-- A B-tree, because the box operators are not leakproof and so would not reach a GiST index through the views.
CREATE INDEX segments_extent ON wavesum.segments (archive, time_max, time_min, x_min, x_max, y_min, y_max);
COMMENT ON INDEX wavesum.segments_extent IS 'Internal: finds segments by time and bounding box.';

DO $$
BEGIN
    IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE extname = 'wavesum') THEN
        PERFORM pg_catalog.pg_extension_config_dump('wavesum.archive_ids', '');
        PERFORM pg_catalog.pg_extension_config_dump('wavesum.archived', '');
        PERFORM pg_catalog.pg_extension_config_dump('wavesum.segments', '');
    END IF;
END $$;

-- The OID of a dropped table can pass to another, above all in a restore, so the name or the axes must agree too.
CREATE VIEW wavesum.archive_links AS
SELECT a.id, c.oid::regclass AS relation, a.packed_as, a.axes, a.columns,
       (SELECT r.oid FROM pg_catalog.pg_roles r WHERE r.oid = a.owner AND r.rolname = a.owner_name) AS owner
FROM wavesum.archived a
LEFT JOIN pg_catalog.pg_class c ON c.oid = a.relation AND (
    c.relname = a.packed_as[2] OR a.axes <@ ARRAY(SELECT attname::text FROM pg_catalog.pg_attribute WHERE attrelid = c.oid));
COMMENT ON VIEW wavesum.archive_links IS 'Internal: each archive with its table and its last owner, NULL where they were dropped.';

CREATE FUNCTION wavesum.inherits_archive(role name, owner oid) RETURNS boolean LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT rolsuper OR coalesce(pg_has_role(oid, owner, 'USAGE'), false) FROM pg_roles WHERE rolname = role
$$;
COMMENT ON FUNCTION wavesum.inherits_archive(name, oid) IS 'Internal: whether the archive of a dropped table falls to a role.';

CREATE VIEW wavesum.archive_layouts WITH (security_barrier) AS
SELECT id, relation, packed_as, axes, columns FROM wavesum.archive_links
WHERE CASE WHEN relation IS NULL THEN wavesum.inherits_archive(current_user, owner) ELSE wavesum.may_read(relation) END;
COMMENT ON VIEW wavesum.archive_layouts IS 'The columns and accuracies of the archives that the current role may read.';
GRANT SELECT ON wavesum.archive_layouts TO PUBLIC;

CREATE VIEW wavesum.archive_segments WITH (security_barrier) AS
SELECT * FROM wavesum.segments WHERE archive = ANY (ARRAY(SELECT id FROM wavesum.archive_layouts));
COMMENT ON VIEW wavesum.archive_segments IS 'The segments of the archives that the current role may read.';
GRANT SELECT ON wavesum.archive_segments TO PUBLIC;

CREATE VIEW wavesum.archives WITH (security_barrier) AS
SELECT a.relation AS table_name, s.segments, s.rows, s.bytes, a.id, pg_catalog.format('%I.%I', a.packed_as[1], a.packed_as[2]) AS packed_as
FROM wavesum.archive_layouts a
CROSS JOIN LATERAL (
    SELECT count(*) AS segments, coalesce(sum(rows), 0) AS rows, coalesce(sum(pg_catalog.octet_length(data)), 0) AS bytes
    FROM wavesum.segments WHERE archive = a.id
) s;
COMMENT ON VIEW wavesum.archives IS 'The archives of the tables that the current role may read in full. table_name is NULL once the table is dropped.';
GRANT SELECT ON wavesum.archives TO PUBLIC;

CREATE FUNCTION wavesum.require_archive_owner(archive integer) RETURNS void LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    link wavesum.archive_links;
BEGIN
    SELECT * INTO link FROM wavesum.archive_links WHERE id = archive;
    IF NOT FOUND THEN
        RAISE EXCEPTION 'there is no archive %', archive USING ERRCODE = 'undefined_object';
    ELSIF link.relation IS NOT NULL THEN
        PERFORM wavesum.require_owner(link.relation);
    ELSIF NOT wavesum.inherits_archive(wavesum.caller(), link.owner) THEN
        RAISE EXCEPTION 'must be owner of archive %', archive USING ERRCODE = 'insufficient_privilege';
    END IF;
END $$;
COMMENT ON FUNCTION wavesum.require_archive_owner(integer) IS 'Internal: fails unless the session''s role owns the archive''s table, or did when it was last packed.';

CREATE FUNCTION wavesum.open_archive(table_name regclass) RETURNS integer LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    opened integer;
BEGIN
    PERFORM wavesum.require_owner(table_name);
    -- What a view or a foreign table shows can depend on who asks, so the right to read it says too little.
    IF NOT EXISTS (SELECT FROM pg_class WHERE oid = table_name AND relkind IN ('r', 'p', 'm') AND relpersistence <> 't') THEN
        RAISE EXCEPTION '% is not a permanent table or a materialized view', table_name USING ERRCODE = 'wrong_object_type';
    END IF;
    UPDATE wavesum.archived a SET relation = NULL FROM wavesum.archive_links l WHERE a.relation = table_name AND l.id = a.id AND l.relation IS NULL;
    INSERT INTO wavesum.archived (relation, packed_as, owner, owner_name)
    SELECT c.oid, ARRAY[n.nspname, c.relname]::text[], c.relowner, pg_get_userbyid(c.relowner)
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = table_name
    ON CONFLICT (relation) DO UPDATE SET packed_as = excluded.packed_as, owner = excluded.owner, owner_name = excluded.owner_name
    RETURNING id INTO opened;
    RETURN opened;
END $$;
COMMENT ON FUNCTION wavesum.open_archive(regclass) IS 'For archive pack: finds or creates a table''s archive, and keeps other packs of it waiting until the transaction ends.';

CREATE FUNCTION wavesum.set_archive_layout(archive integer, axes text[], columns jsonb, superseded integer) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT wavesum.require_archive_owner($1);
    UPDATE wavesum.archived SET axes = $2, columns = $3 WHERE id = $1;
    DELETE FROM wavesum.segments WHERE archive = $1 AND number <= $4;
$$;
COMMENT ON FUNCTION wavesum.set_archive_layout(integer, text[], jsonb, integer) IS 'For archive pack: records an archive''s layout, and deletes the segments numbered up to superseded.';

CREATE FUNCTION wavesum.add_segment(archive integer, rows integer, extent float8[], level_ends integer[], data bytea) RETURNS void
LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT wavesum.require_archive_owner($1);
    INSERT INTO wavesum.segments
    VALUES ($1, (SELECT coalesce(max(number), 0) + 1 FROM wavesum.segments WHERE archive = $1), $2, $3[1], $3[2], $3[3], $3[4], $3[5], $3[6], $4, $5);
$$;
COMMENT ON FUNCTION wavesum.add_segment(integer, integer, float8[], integer[], bytea) IS 'For archive pack: stores a segment. extent is the least and greatest time, x and y.';

CREATE FUNCTION wavesum.drop_archive(id integer) RETURNS void LANGUAGE sql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
    SELECT wavesum.require_archive_owner($1);
    DELETE FROM wavesum.archived WHERE id = $1;
$$;
COMMENT ON FUNCTION wavesum.drop_archive(integer) IS 'Deletes an archive for good, by its id in wavesum.archives. The table is not touched.';

CREATE FUNCTION wavesum.attach_archive(id integer, table_name regclass) RETURNS void LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    spare   integer := wavesum.open_archive(table_name);
    home    wavesum.archived;
    lacking text;
BEGIN
    PERFORM wavesum.require_archive_owner(id);
    IF spare = id THEN
        RETURN;
    ELSIF EXISTS (SELECT FROM wavesum.segments WHERE archive = spare) THEN
        RAISE EXCEPTION '% already has archive %', table_name, spare USING ERRCODE = 'duplicate_object';
    END IF;
    SELECT axis INTO lacking FROM wavesum.archived a, unnest(a.axes) axis
    WHERE a.id = attach_archive.id AND NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = table_name AND attname = axis);
    IF FOUND THEN
        RAISE EXCEPTION 'column "%" does not exist in %', lacking, table_name USING ERRCODE = 'undefined_column';
    END IF;
    DELETE FROM wavesum.archived a WHERE a.id = spare RETURNING * INTO home;
    UPDATE wavesum.archived a SET relation = home.relation, packed_as = home.packed_as, owner = home.owner, owner_name = home.owner_name
    WHERE a.id = attach_archive.id;
END $$;
COMMENT ON FUNCTION wavesum.attach_archive(integer, regclass) IS 'Hands an archive to another table with the same columns, such as one created in place of a dropped table.';

CREATE FUNCTION wavesum.archive_of(relation regclass) RETURNS integer LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    found_id integer;
BEGIN
    IF NOT wavesum.may_read(relation) THEN
        RAISE EXCEPTION 'permission denied for the archive of %: it takes the right to read every row and column of the table', relation
            USING ERRCODE = 'insufficient_privilege';
    END IF;
    SELECT a.id INTO found_id FROM wavesum.archive_layouts a WHERE a.relation = archive_of.relation;
    IF FOUND THEN
        RETURN found_id;
    END IF;
    SELECT a.id INTO found_id FROM wavesum.archives a WHERE a.table_name IS NULL AND a.packed_as = relation::text ORDER BY a.id DESC;
    IF FOUND THEN
        RAISE EXCEPTION '% has no archive, but a dropped table of that name left one; to take it over, run: SELECT wavesum.attach_archive(%, %)',
            relation, found_id, quote_literal(relation) USING ERRCODE = 'undefined_object';
    END IF;
    RAISE EXCEPTION '% has no archive; run: wavesum archive pack', relation USING ERRCODE = 'undefined_object';
END $$;
COMMENT ON FUNCTION wavesum.archive_of(regclass) IS 'The id of a table''s archive. Fails if there is none or the current role may not read it.';

CREATE FUNCTION wavesum.archive_columns(archive integer) RETURNS TABLE (name text, type text, source integer)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    layout wavesum.archive_layouts;
    stored text[];
    live   text[];
    lost   text;
    gained text;
BEGIN
    SELECT * INTO STRICT layout FROM wavesum.archive_layouts WHERE id = archive;
    stored := ARRAY(SELECT c ->> 'name' FROM jsonb_array_elements(layout.columns) c);
    IF layout.relation IS NULL THEN
        RETURN QUERY SELECT c ->> 'name', c ->> 'type', n::integer FROM jsonb_array_elements(layout.columns) WITH ORDINALITY e (c, n);
        RETURN;
    END IF;
    live := ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = layout.relation AND attnum > 0 AND NOT attisdropped);
    SELECT s, l INTO lost, gained FROM unnest(stored) s, unnest(live) l WHERE s <> ALL (live) AND l <> ALL (stored);
    -- This may be a rename, and then NULLs in the new column would be a wrong answer.
    IF FOUND THEN
        RAISE EXCEPTION 'the archive has column "%" where % has "%"; restore the name, or add a column "%"', lost, layout.relation, gained, lost
            USING ERRCODE = 'undefined_column';
    END IF;
    RETURN QUERY SELECT attname::text, format_type(atttypid, atttypmod), array_position(stored, attname::text COLLATE "default")
    FROM pg_attribute WHERE attrelid = layout.relation AND attnum > 0 AND NOT attisdropped ORDER BY attnum;
END $$;
COMMENT ON FUNCTION wavesum.archive_columns(integer) IS 'Internal: the columns that a read returns, each with its place in the segments (NULL: added to the table since).';

CREATE FUNCTION wavesum.archive_seconds(archive integer, moment timestamptz) RETURNS float8 LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT CASE WHEN c ->> 'kind' IN ('date', 'timestamp') THEN extract(epoch FROM moment::timestamp) ELSE extract(epoch FROM moment) END::float8
    FROM wavesum.archive_layouts a, jsonb_array_elements(a.columns) c WHERE a.id = archive AND c ->> 'name' = a.axes[1]
$$;
COMMENT ON FUNCTION wavesum.archive_seconds(integer, timestamptz) IS 'Internal: a moment on an archive''s time axis; by the session''s wall clock if the column has no time zone.';

CREATE FUNCTION wavesum.archive_prefixes(archive integer, level integer, area box, since float8, before float8)
RETURNS TABLE (number integer, prefix bytea) LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    SELECT s.number, substring(s.data FROM 1 FOR s.level_ends[least(level, cardinality(s.level_ends) - 1) + 1])
    FROM wavesum.archive_segments s
    WHERE s.archive = $1 AND s.time_max >= coalesce(since, '-Infinity') AND s.time_min <= coalesce(before, 'Infinity')
      AND s.x_max >= coalesce((area[1])[0], '-Infinity') AND s.x_min <= coalesce((area[0])[0], 'Infinity')
      AND s.y_max >= coalesce((area[1])[1], '-Infinity') AND s.y_min <= coalesce((area[0])[1], 'Infinity')
    ORDER BY s.number
$$;
COMMENT ON FUNCTION wavesum.archive_prefixes(integer, integer, box, float8, float8) IS 'Internal: as much as a level needs of each segment that meets a box and a time range.';

-- The decoder, twin of the one in compressed/internal/progressive. Offsets count from 0.

CREATE FUNCTION wavesum.segment_numbers(data bytea, count integer, INOUT at integer, OUT numbers bigint[])
LANGUAGE plpgsql IMMUTABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    number bigint;
    byte   bigint;
BEGIN
    FOR i IN 1..count LOOP
        number := 0;
        FOR shift IN 0..63 BY 7 LOOP
            IF at >= length(data) THEN
                RAISE EXCEPTION 'progressive segment is truncated' USING ERRCODE = 'data_corrupted';
            END IF;
            byte := get_byte(data, at);
            at := at + 1;
            number := number | ((byte & 127) << shift);
            EXIT WHEN byte < 128;
        END LOOP;
        numbers[i] := number;
    END LOOP;
END $$;
COMMENT ON FUNCTION wavesum.segment_numbers(bytea, integer, integer) IS 'Internal: reads varints, and returns the offset after them.';

CREATE FUNCTION wavesum.segment_section(data bytea, level integer, INOUT at integer, OUT body bytea)
LANGUAGE plpgsql IMMUTABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    covered integer := CASE level WHEN 0 THEN 0 ELSE at - 4 END;
    size    bigint;
BEGIN
    SELECT n.at, n.numbers[1] INTO at, size FROM wavesum.segment_numbers(data, 1, at) n;
    IF size NOT BETWEEN 0 AND length(data) - at - 4 THEN
        RAISE EXCEPTION 'progressive segment is truncated in level %', level USING ERRCODE = 'data_corrupted';
    END IF;
    body := substr(data, at + 1, size::integer);
    at := at + size;
    IF substr(sha256(substr(data, covered + 1, at - covered)), 1, 4) <> substr(data, at + 1, 4) THEN
        RAISE EXCEPTION 'progressive segment is damaged: level % fails its checksum', level USING ERRCODE = 'data_corrupted';
    END IF;
    at := at + 4;
END $$;
COMMENT ON FUNCTION wavesum.segment_section(bytea, integer, integer) IS 'Internal: reads and checks one level of a segment.';

CREATE FUNCTION wavesum.segment_plane(data bytea, rows integer, INOUT at integer, OUT plane varbit)
LANGUAGE plpgsql IMMUTABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    tag    integer := get_byte(data, at);
    base   integer := tag & 15;
    lag    integer := (1 << (tag >> 4)) >> 2;
    size   integer := rows;
    ones   integer;
    unary  integer;
    stream varbit;
BEGIN
    at := at + 1;
    IF tag <> 0 THEN
        SELECT n.at, n.numbers[1], n.numbers[2] INTO at, ones, unary FROM wavesum.segment_numbers(data, 2, at) n;
        size := 2 * unary + (base - 1) * ones;
    END IF;
    stream := ('x' || encode(substr(data, at + 1, (size + 7) / 8), 'hex'))::varbit;
    at := at + (size + 7) / 8;
    IF tag = 0 THEN
        plane := substring(stream FROM 1 FOR rows);
        RETURN;
    END IF;
    -- Each gap's width is in unary at the front, so splitting there and summing finds all the low bits at once.
    SELECT rpad(coalesce(string_agg(lpad('1', 1 + (1 << width) - (1 << base)
               + (substring(stream FROM unary + 1 + ends - width FOR 17)::bit(17)::integer >> (17 - width)), '0'), ''), ''), rows, '0')::varbit
    INTO plane
    FROM (
        SELECT width, (sum(width) OVER (ROWS UNBOUNDED PRECEDING))::integer AS ends
        FROM (SELECT base + octet_length(unnest((string_to_array(substring(stream FROM 1 FOR unary)::text || '0', '1'))[1:ones])) AS width) w
    ) gaps;
    -- Doubling the distance undoes the XOR with the bit lag rows earlier.
    WHILE lag BETWEEN 1 AND rows - 1 LOOP
        plane := plane # (plane >> lag);
        lag := lag * 2;
    END LOOP;
END $$;
COMMENT ON FUNCTION wavesum.segment_plane(bytea, integer, integer) IS 'Internal: reads one bit of every row of a column.';

CREATE FUNCTION wavesum.segment_literals(data bytea, count integer, INOUT at integer, OUT texts text[])
LANGUAGE plpgsql IMMUTABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    letters  integer;
    size     integer;
    width    integer;
    alphabet bytea;
    stream   varbit;
    suffixes bytea;
    lengths  integer[];
    used     integer := 0;
    word     bytea := '';
BEGIN
    SELECT n.at, n.numbers[1], n.numbers[2] INTO at, letters, size FROM wavesum.segment_numbers(data, 2, at) n;
    width := greatest(1, length(ltrim(greatest(letters - 1, 0)::bit(8)::text, '0')));
    alphabet := substr(data, at + 1, letters);
    stream := ('x' || encode(substr(data, at + letters + 1, (size * width + 7) / 8), 'hex'))::varbit;
    SELECT coalesce(string_agg(substr(alphabet, 1 + (substring(stream FROM place FOR 8)::bit(8)::integer >> (8 - width)), 1), ''), '')
    INTO suffixes FROM generate_series(1, size * width, width) place;
    SELECT n.at, n.numbers INTO at, lengths FROM wavesum.segment_numbers(data, 2 * count, at + letters + (size * width + 7) / 8) n;
    FOR i IN 1..count LOOP
        word := substr(word, 1, lengths[2 * i - 1]) || substr(suffixes, used + 1, lengths[2 * i]);
        used := used + lengths[2 * i];
        texts[i] := convert_from(word, 'UTF8');
    END LOOP;
END $$;
COMMENT ON FUNCTION wavesum.segment_literals(bytea, integer, integer) IS 'Internal: reads the values that a column stores as text.';

CREATE FUNCTION wavesum.segment_value(head bigint[], code text, unread integer) RETURNS text
LANGUAGE sql IMMUTABLE STRICT SET search_path = pg_catalog, pg_temp AS $$
    SELECT format(CASE
        WHEN head[1] = 1 THEN '%s <> 0'
        WHEN head[1] = 2 THEN '%s'
        WHEN head[1] = 3 AND head[2] = 2 THEN 'trim_scale(%s * 1e%s)'
        WHEN head[1] = 3 THEN '%s * 1e%s'
        WHEN head[1] IN (4, 5) AND head[2] = 3 THEN '%s::float8 * power(2::float8, %s)'
        WHEN head[1] IN (4, 5) THEN '%s::float8 / 1e%3$s::float8'
        WHEN head[1] = 6 THEN $f$date 'epoch' + %s::integer$f$
        WHEN head[1] = 7 THEN $f$timestamp 'epoch' + %s * interval '1 microsecond'$f$
        WHEN head[1] = 8 THEN $f$timestamptz 'epoch' + %s * interval '1 microsecond'$f$
        END,
        format('(%s + least((%s) + %s, %s) * %s)', (head[4] >> 1) # -(head[4] & 1), code, CASE unread WHEN 0 THEN 0 ELSE 1::bigint << (unread - 1) END, head[6], head[5]),
        exponent, -exponent)
    FROM (SELECT (head[3] >> 1) # -(head[3] & 1) AS exponent) e
$$;
COMMENT ON FUNCTION wavesum.segment_value(bigint[], text, integer) IS 'Internal: the expression that turns a column''s code, less its unread bits, into a value.';

-- Nothing but numbers passes from the segment into the query's text: its bits and its words are the parameters.
CREATE FUNCTION wavesum.segment_query(data bytea, level integer, OUT query text, OUT planes varbit, OUT literals jsonb)
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    types   CONSTANT text[] := '{boolean,bigint,numeric,float4,float8,date,timestamp,timestamptz,text}';
    term    CONSTANT text := ' | (get_bit($1, i + %s)::bigint << %s)';
    section record;
    got     record;
    body    bytea;
    at      integer;
    rows    integer;
    width   integer;
    head    bigint[];
    heads   bigint[] := '{}';
    words   text[] := '{}';
    first   integer[];
    states  text[];
    codes   text[];
    unread  integer[];
    zeros   varbit;
    above   varbit[];
    pieces  text[] := '{}';
    outputs text[];
    value   text;
BEGIN
    IF substr(data, 1, 5) <> '\x5753505301' THEN
        RAISE EXCEPTION 'not a progressive segment of version 1' USING ERRCODE = 'data_corrupted';
    END IF;
    section := wavesum.segment_section(data, 0, 5);
    body := section.body;
    SELECT n.at, n.numbers[1], n.numbers[2] INTO at, rows, width FROM wavesum.segment_numbers(body, 2, 0) n;
    zeros := repeat('0', rows)::varbit;
    FOR c IN 1..width LOOP
        SELECT n.at, n.numbers INTO at, head FROM wavesum.segment_numbers(body, 12, at) n;
        heads := heads || head;
        first[c] := cardinality(words) - 1;
        IF head[11] = 1 THEN
            words := array_append(words, NULL);
        END IF;
        IF head[12] > 0 THEN
            SELECT l.at, words || l.texts INTO at, words FROM wavesum.segment_literals(body, head[12]::integer, at) l;
        END IF;
        states[c] := '0::bigint';
        above[c] := zeros;
        FOR place IN REVERSE length(ltrim((head[11] + head[12])::bit(64)::text, '0')) - 1..0 LOOP
            SELECT p.at, p.plane # above[c] AS plane INTO got FROM wavesum.segment_plane(body, rows, at) p;
            at := got.at;
            above[c] := got.plane;
            states[c] := states[c] || format(term, cardinality(pieces) * rows, place);
            pieces := array_append(pieces, got.plane::text);
        END LOOP;
        codes[c] := '0::bigint';
        above[c] := zeros;
        unread[c] := length(ltrim(head[6]::bit(64)::text, '0'));
    END LOOP;
    FOR step IN 1..least(level, 64) LOOP
        EXIT WHEN 0 = ALL (unread);
        section := wavesum.segment_section(data, step, section.at);
        body := section.body;
        at := 0;
        FOR c IN 1..width LOOP
            FOR b IN 1..least(heads[12 * c - 5], unread[c]) LOOP
                SELECT p.at, p.plane # above[c] AS plane INTO got FROM wavesum.segment_plane(body, rows, at) p;
                at := got.at;
                above[c] := got.plane;
                unread[c] := unread[c] - 1;
                codes[c] := codes[c] || format(term, cardinality(pieces) * rows, unread[c]);
                pieces := array_append(pieces, got.plane::text);
            END LOOP;
        END LOOP;
    END LOOP;
    FOR c IN 1..width LOOP
        head := heads[12 * c - 11:12 * c];
        value := format('($2 ->> ((%s)::integer + %s))::%s', states[c], first[c], types[head[1]]);
        IF head[2] <> 0 THEN
            value := format('CASE WHEN (%s) = 0 THEN (%s)::%s ELSE %s END', states[c], wavesum.segment_value(head, codes[c], unread[c]), types[head[1]], value);
        END IF;
        outputs[c] := format('%s AS c%s', value, c);
    END LOOP;
    query := format('SELECT %s FROM generate_series(0, %s) i OFFSET 0', array_to_string(outputs, ', '), rows - 1);
    planes := array_to_string(pieces, '')::varbit;
    literals := to_jsonb(words);
END $$;
COMMENT ON FUNCTION wavesum.segment_query(bytea, integer) IS 'Internal: the query that gives a segment''s rows at a level, and its two parameters.';

-- The styles are those under which archive pack read the values that it stored as text.
CREATE FUNCTION wavesum.progressive(template anyelement, level integer DEFAULT NULL, box box DEFAULT NULL,
                                    from_time timestamptz DEFAULT NULL, to_time timestamptz DEFAULT NULL)
RETURNS SETOF anyelement LANGUAGE plpgsql STABLE ROWS 100000
SET search_path = pg_catalog, pg_temp SET jit = off SET IntervalStyle = postgres SET lc_monetary = 'C' SET array_nulls = on SET xmloption = content AS $$
DECLARE
    relation regclass := (SELECT nullif(typrelid, 0) FROM pg_type WHERE oid = pg_typeof(template));
    archive  integer;
    outputs  text;
    axes     text[];
    filter   text := 'true';
    since    float8;
    before   float8;
    prefix   bytea;
    decoded  record;
BEGIN
    IF relation IS NULL THEN
        RAISE EXCEPTION 'the first argument must name a table, as in NULL::buoys' USING ERRCODE = 'wrong_object_type';
    ELSIF level < 0 THEN
        RAISE EXCEPTION 'level must not be negative' USING ERRCODE = 'invalid_parameter_value';
    END IF;
    archive := wavesum.archive_of(relation);
    since := wavesum.archive_seconds(archive, from_time);
    before := wavesum.archive_seconds(archive, to_time);
    SELECT string_agg(format('%s::%s', coalesce('c' || c.source, 'NULL'), c.type), ', ') INTO outputs FROM wavesum.archive_columns(archive) c;
    SELECT array_agg(format(CASE WHEN e.c ->> 'kind' IN ('date', 'timestamp', 'timestamptz') THEN 'extract(epoch FROM c%s)::float8' ELSE 'c%s::float8' END, e.n) ORDER BY x.n)
    INTO axes
    FROM wavesum.archive_layouts a, unnest(a.axes) WITH ORDINALITY x (name, n), jsonb_array_elements(a.columns) WITH ORDINALITY e (c, n)
    WHERE a.id = archive AND e.c ->> 'name' = x.name;
    IF box IS NOT NULL THEN
        filter := format('%s BETWEEN ($3[1])[0] AND ($3[0])[0] AND %s BETWEEN ($3[1])[1] AND ($3[0])[1]', axes[2], axes[3]);
    END IF;
    IF since IS NOT NULL OR before IS NOT NULL THEN
        filter := format($f$%s AND %s BETWEEN coalesce($4, '-Infinity') AND 'Infinity' AND ($5 IS NULL OR %2$s < $5)$f$, filter, axes[1]);
    END IF;
    FOR prefix IN SELECT p.prefix FROM wavesum.archive_prefixes(archive, level, box, since, before) p LOOP
        decoded := wavesum.segment_query(prefix, level);
        RETURN QUERY EXECUTE format('SELECT %s FROM (%s) segment WHERE %s', outputs, decoded.query, filter)
            USING decoded.planes, decoded.literals, box, since, before;
    END LOOP;
END $$;
COMMENT ON FUNCTION wavesum.progressive(anyelement, integer, box, timestamptz, timestamptz) IS 'The archived rows of a table at a level of detail (NULL: the finest), within a box and from from_time up to but not including to_time.';
