-- +goose Up

-- Which assets and objects have a control key with a certain value, in the order of their paths.
-- A term is a hash of the two: jsonb cannot hold every key, nor an index entry every value.
CREATE TABLE control_keys (
    owner uuid NOT NULL,
    term  bigint NOT NULL,
    path  text COLLATE "C" NOT NULL,
    PRIMARY KEY (owner, term, path)
);

-- "terms" are those that a row has in control_keys, with spaces between them. "filed" is the start
-- of the SHA-256 of what they were made from. Below, decode is the immutable way to a text's bytes.
ALTER TABLE assets ADD COLUMN terms text, ADD COLUMN filed bytea;
ALTER TABLE objects ADD COLUMN terms text, ADD COLUMN filed bytea;

-- The rows of which control_keys may be wrong: those from before this migration, and those that a node
-- of an earlier version writes. Every search by keys reads them, until the hub has filed them.
--
-- "POSIX" and text_pattern_ops sort as "C" does. A query that names one of them can only be
-- served by its own index, whatever the statistics say of the primary key.
CREATE INDEX assets_unfiled ON assets (owner, path COLLATE "POSIX")
    WHERE filed IS DISTINCT FROM substr(sha256(decode(replace(
        path || E'\n' || author || E'\n' || updated_by || E'\n' || content_type || E'\n' || keys,
        E'\\', E'\\\\'), 'escape')), 1, 8);
CREATE INDEX objects_unfiled ON objects (owner, path COLLATE "POSIX")
    WHERE filed IS DISTINCT FROM substr(sha256(decode(replace(
        path || E'\n' || keys, E'\\', E'\\\\'), 'escape')), 1, 8);

-- A listing does not step over the rows that deleted assets leave.
CREATE INDEX assets_not_deleted ON assets (owner, path text_pattern_ops) WHERE id IS NOT NULL;
